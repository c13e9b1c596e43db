// Liquid in a horizontal cylinder with hemispherical ends, filled to `level` above the axis.
SetFactory("OpenCASCADE");
radius = 1;
length = 4; // of the cylinder
level = 0.3;
Cylinder(1) = {-length / 2, 0, 0, length, 0, 0, radius};
Sphere(2) = {-length / 2, 0, 0, radius};
Sphere(3) = {length / 2, 0, 0, radius};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
reach = length + 2 * radius;
Box(5) = {-reach, -reach, level, 2 * reach, 2 * reach, reach};
BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};
top() = Surface In BoundingBox{-reach, -reach, level - 1e-3, reach, reach, level + 1e-3};
wall() = Abs(Boundary{Volume{6};});
wall() -= top();
Physical Surface("surface") = top();
Physical Surface("wall") = wall();
Physical Volume("liquid") = {6};
