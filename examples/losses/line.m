function mpc = line
% Three buses in a line. Each holds its voltage, and each branch has a resistance of 1%.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3   20  0  0  0  1  1  0  230  1  1.1  0.9;
    2  2   50  0  0  0  1  1  0  230  1  1.1  0.9;
    3  2  130  0  0  0  2  1  0  230  1  1.1  0.9;
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  120  0  100  -100  1  100  1  200  0;
    2   60  0  100  -100  1  100  1  200  0;
    3   20  0  100  -100  1  100  1  200  0;
];

%  from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
    1  2  0.01  0.1  0  0  0  0  0  0  1;
    2  3  0.01  0.1  0  0  0  0  0  0  1;
];
