// Liquid of depth 1 in an upright cylinder of radius 1. The free surface is at z = 0.
SetFactory("OpenCASCADE");
radius = 1;
depth = 1;
Cylinder(1) = {0, 0, -depth, 0, 0, depth, radius};
Physical Surface("wall") = {1};
Physical Surface("surface") = {2};
Physical Surface("floor") = {3};
Physical Volume("liquid") = {1};
