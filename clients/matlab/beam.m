function y = beam(p)
% A steel cantilever, 1 m long, with 5 kN at its tip.
y.mass = 7850 * p.width * p.height;
y.deflection = 4 * 5000 / (210e9 * p.width * p.height^3);
y.stress = 6 * 5000 / (p.width * p.height^2);
end
