import os

# QDK reads this when it is imported. Otherwise it reports its use over the network, from a thread and again at exit.
os.environ["QDK_PYTHON_TELEMETRY"] = "none"
