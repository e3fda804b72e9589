OPENQASM 3.0;
// case: D1Q3 on 2 sites, 1 step, tuned method, for braket:forte.
// Written by qlbm-compiler 0.1.0. `qlbmc decode` turns counts into fields, with the manifest (.json).
// A shot counts when herald is all zeros. It then samples (site_x, channel),
// with probability proportional to (s - r w)^2 / w. Bit 0 is the lowest.
// s is the linear part of the flow, and r a reference. Decoding needs the program of the other sign too.
// The sites are a grid of 2 points, over one period of the flow.
// channel: a bit for each axis, 0 for the velocity +1/sqrt(3) and 1 for -1/sqrt(3), with equal weights w
// channel: bits 1 of b
// sign: bits 4 of b
// site_x: bits 0 of b
// herald: all other bits of b
// layout: {"frame": "fourier", "balance": 1.0, "factors": [{"axes": [{"p1x[0]": 1}], "channel": ["c1[0]", "c1[1]"], "code": [0, 1, 2]}], "kept": {"moments": [0, 1, 2], "uniform": [1, 2], "modes": null}}
bit[5] b;
#pragma braket verbatim
box {
// prepare
gpi2(3.141592653589793) $1;
gpi2(5.273258632946266) $1;
gpi2(0.0) $2;
gpi2(2.4398097583090435) $2;
zz(1.5707963267948966) $1, $2;
gpi2(3.141592653589793) $0;
gpi2(5.888395180142921) $0;
zz(1.5707963267948966) $1, $0;
gpi2(0.8690134315141473) $2;
gpi2(3.3088231898231912) $2;
gpi2(1.176006199758231) $0;
gpi2(2.5483936082888) $0;
zz(1.5707963267948966) $2, $0;
gpi2(4.119189935083696) $0;
gpi2(0.6592136723125464) $0;
// step 1
// wires: {"at": {"p1x[0]": "$0", "c1[0]": "$1", "c1[1]": "$2"}, "phases": {"$1": -2.1316659793564736, "$2": -1.738026863028295, "$0": -0.6592136723125468}}
gpi2(0.0) $3;
gpi2(1.3181160716528177) $3;
zz(1.5707963267948966) $2, $3;
gpi2(0.16723053623339823) $2;
gpi2(2.3535065716986816) $2;
zz(1.5707963267948966) $1, $2;
gpi2(3.924302898493579) $2;
gpi2(4.879619516618089) $2;
zz(1.5707963267948966) $2, $0;
gpi2(2.131665979356473) $1;
gpi2(2.8889123984477147) $3;
gpi2(4.207028470100532) $3;
// readout
// wires: {"at": {"p1x[0]": "$0", "c1[0]": "$1", "c1[1]": "$2"}, "heralds": ["$3"], "phases": {"$1": -0.5608696525615766, "$2": 2.9743621173563937, "$0": -2.2300099991074434, "$3": 2.0761568370790537}}
gpi2(5.273258632946266) $1;
gpi2(0.16723053623339967) $2;
gpi2(1.1225471543579095) $2;
zz(1.5707963267948966) $1, $2;
gpi2(2.6933434811528056) $2;
gpi2(4.879619516618089) $2;
gpi2(0.6592136723125466) $0;
gpi2(3.7024623061513697) $1;
gpi(0.0) $4;
}
b[0] = measure $0;
b[1] = measure $1;
b[2] = measure $2;
b[3] = measure $3;
b[4] = measure $4;
