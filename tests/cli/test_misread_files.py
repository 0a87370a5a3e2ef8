"""Files that are easy to misread, through the command."""

from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from deblur.io.config.writing import write_config


def test_each_image_of_an_ome_tiff_gets_the_psf_of_its_own_voxel(run):
    stack = gaussian_filter(np.random.default_rng(0).uniform(0, 4000, (8, 24, 24)), 1).astype(np.uint16)
    for name, sizes in (("both", (0.08, 0.16)), ("second", (0.16,))):
        with tifffile.TiffWriter(f"{name}.ome.tif", ome=True) as file:
            for size in sizes:
                file.write(stack, metadata={"axes": "ZYX", "PhysicalSizeX": size, "PhysicalSizeZ": 3 * size})
        psf = "widefield:na=1.4,wavelength=520,size=9,planes=5"
        run(f"restore {name}.ome.tif -o {name}.out.tif --kernel {psf} --iterations 3")
    first, second = (tifffile.imread("both.out.tif", series=index) for index in (0, 1))
    np.testing.assert_array_equal(second, tifffile.imread("second.out.tif"))
    assert not np.array_equal(first, second)


def test_a_config_with_a_packed_kernel_is_saved_and_read_again(run, picture):
    picture("a.png", shape=(720, 720))
    kernel = np.zeros((711, 711))
    kernel[354:357, 354:357] = 1 / 9
    write_config(Path("first.yaml"), {"kernel": kernel, "sigma": 0.01, "iterations": 2})
    run("restore a.png -o b.png -c first.yaml --save-config second.yaml")
    run("restore a.png -o c.png -c second.yaml")
    assert Path("b.png").read_bytes() == Path("c.png").read_bytes() != Path("a.png").read_bytes()
