"""Amazon Braket, through amazon-braket-sdk."""
