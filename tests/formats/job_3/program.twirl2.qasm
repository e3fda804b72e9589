OPENQASM 3.0;
// case: D1Q3 on 2 sites, 0 steps, tuned method, for braket:garnet.
// Written by qlbm-compiler 0.1.0. `qlbmc decode` turns counts into fields, with the manifest (.json).
// A shot counts when herald is all zeros. It then samples (site_x, channel),
// with probability proportional to (s + r w)^2 / w. Bit 0 is the lowest.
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
prx(1.7432223245077456, 1.5707963267948966) $1;
prx(2.5074322336826294, 1.5707963267948966) $2;
cz $1, $2;
prx(2.5074322336826294, 4.71238898038469) $2;
prx(1.5707963267948966, 1.5707963267948966) $1;
cz $2, $1;
prx(1.5707963267948966, 4.71238898038469) $1;
prx(2.1082670562037387, 4.71238898038469) $4;
cz $1, $4;
prx(1.0333255973860547, 4.71238898038469) $4;
prx(1.5707963267948966, 4.71238898038469) $1;
cz $4, $1;
prx(2.4171956903968543, 1.5707963267948966) $1;
cz $4, $1;
prx(3.141592653589793, 4.71238898038469) $2;
prx(1.769205245059224, 1.5707963267948966) $1;
cz $2, $1;
prx(2.2187867721325274, 4.71238898038469) $1;
prx(3.141592653589793, 4.71238898038469) $2;
prx(3.141592653589793, 4.71238898038469) $4;
// prepare
// wires: {"at": {"p1x[0]": "$1", "c1[0]": "$2", "c1[1]": "$4"}, "phases": {"$1": -2.4492935982947064e-16, "$2": 3.141592653589793, "$4": 3.141592653589793}}
// readout
// wires: {"at": {"p1x[0]": "$1", "c1[0]": "$2", "c1[1]": "$4"}, "phases": {"$2": 3.141592653589793, "$4": 3.141592653589793}}
prx(0.0, 0.0) $3;
prx(0.0, 0.0) $5;
prx(1.5707963267948966, 4.71238898038469) $1;
prx(1.5707963267948966, 1.5707963267948966) $2;
}
b[0] = measure $1;
b[1] = measure $2;
b[2] = measure $3;
b[3] = measure $4;
b[4] = measure $5;
