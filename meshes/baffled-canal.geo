// The cross-section of a canal of width 2 and depth 1, with a baffle standing on its floor.
SetFactory("OpenCASCADE");
height = 0.6;
thickness = 0.04;
Rectangle(1) = {-1, -1, 0, 2, 1};
Rectangle(2) = {-thickness / 2, -1, 0, thickness, height};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
top() = Curve In BoundingBox{-2, -1e-3, -1, 2, 1e-3, 1};
wall() = Abs(Boundary{Surface{3};});
wall() -= top();
Physical Curve("surface") = top();
Physical Curve("wall") = wall();
Physical Surface("liquid") = {3};
