function mpc = grid
% A made-up grid of six buses. Cheap power in the north (buses 1 and 2) serves towns in the
% south (4, 5 and 6) over lines that are too thin for it, so dear southern units must run.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3    0  0  0  0  1  1  0  230  1  1.1  0.9;
    2  2   40  0  0  0  1  1  0  230  1  1.1  0.9;
    3  1   60  0  0  0  1  1  0  230  1  1.1  0.9;
    4  1  140  0  0  0  1  1  0  230  1  1.1  0.9;
    5  2  120  0  0  0  1  1  0  230  1  1.1  0.9;
    6  2  140  0  0  0  1  1  0  230  1  1.1  0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  0  0  0  0  1  100  1  400  0;
    2  0  0  0  0  1  100  1  200  0;
    5  0  0  0  0  1  100  1  200  0;
    6  0  0  0  0  1  100  1  200  0;
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
    1  2  0.005  0.05  0  150  175  200  0  0  1  -30  30;
    1  3  0.008  0.08  0  160  185  210  0  0  1  -30  30;
    2  3  0.006  0.06  0  120  140  160  0  0  1  -30  30;
    2  5  0.015  0.15  0  110  130  150  0  0  1  -30  30;
    3  4  0.007  0.07  0  130  155  180  0  0  1  -30  30;
    3  6  0.020  0.20  0   70   85  100  0  0  1  -30  30;
    4  5  0.010  0.10  0   90  125  160  0  0  1  -30  30;
    4  6  0.009  0.09  0   90  125  160  0  0  1  -30  30;
    5  6  0.012  0.12  0   80  100  120  0  0  1  -30  30;
];

% 2 startup shutdown 2 c1 c0: c1 for each MWh
mpc.gencost = [
    2  0  0  2  18  0;
    2  0  0  2  24  0;
    2  0  0  2  55  0;
    2  0  0  2  70  0;
];
