% Writes the files beside it: octave make.m
save_header_format_string("# Created by Octave");
H = reshape(1:24, 3, 2, 4) + 1i * reshape(24:-1:1, 3, 2, 4) / 8;
title = "a name";
span = 1:5;
s.inner.H = H;
s.count = single(3);
cells = {H(:, :, 1), H(:, :, 2), H(:, :, 3), H(:, :, 4)};
users = struct("channel", cells);
pcm = sparse([1 1 0 1 0; 0 1 1 0 1]);
mask = pcm > 0;
bits = logical([1 0 1 1]);
llrs = int8([5 -3; -100 7]);
names = {"title", "span", "H", "s", "cells", "users", "pcm", "mask", "bits", "llrs"};
for format = {"text", "binary", "hdf5", "v7"}
  save(["-" format{1}], [format{1} ".mat"], names{:});
end
save("-v4", "v4.mat", "pcm");
