"""Writes the fuzzer's first inputs to texts/ and pixels/ in the working folder."""

import shutil
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import tifffile
from PIL import Image

texts, pixels = Path("texts"), Path("pixels")
for folder in (texts, pixels):
    folder.mkdir(exist_ok=True)
Path("f.raw").write_bytes(bytes(576))
Path("leds.csv").write_text("LED;x (mm);y (mm);z (mm)\n1;-1,5;2;0\n")
shutil.copy(Path(__file__).parents[1] / "data" / "v1" / "pose.json", texts)
RIG = """[optics]\nwavelength="520 nm"\nna=0.1\nmagnification=4\ncamera_pixel="6.5 um"\n[leds]\nheight="70 mm"
{}\n[frames]\nraw={{rows=8,cols=8,type="uint8"}}\nexposures=[]
[[stack]]\npath='f.raw'\ndark="f.raw"\nstage=["0 mm","1 mm"]\n"""
for index, text in enumerate(
    [
        Path("leds.csv").read_text(),
        "# file y_mm x_mm exposure\na.tif 1 2 10ms\nb.tif 3 4 1s\n",
        '{"led_position_list_cartesian": {"0": [0, 0, 60], "1": [30, 0, 52]}}',
        '[{"x": 1, "y": 2}, {"x": 3, "y": 4}]',
        '{"unit": "mm", "leds": [[0, 1, 2], [1, 2, 3], [3, 4, 5]]}',
        '{"x": [1, 2], "y": [3, 4]}',
        "3,17*0.5\n4 # two\n",
        'sep=;\n"3";"17*0,5"\n4;#DIV/0!\n',
        "ImageJ=1.54f\nimages=75\nchannels=3\nframes=25\n",
        '<OME><Objective ID="a" LensNA="0.1" NominalMagnification="4"/><Image><ObjectiveSettings ID="a"/>'
        '<Pixels PhysicalSizeX="1625" PhysicalSizeXUnit="nm" SizeC="3" SizeZ="2" SizeT="5">'
        '<Channel SamplesPerPixel="3"/></Pixels></Image></OME>',
        "exp10ms_x-1_y0.5.tif\nexp10ms_x0_y0.5.tif\nexp20ms_x-1_y1.tif\nexp10ms_x0_y1.tif",
        "11.jpg\n12.jpg\n21.jpg\n22.jpg\n31.jpg",
        "*{exposure}_{row}_{col}?\na1_2_3b\na1_-2_4b",
        RIG.format('grid=[3,3]\npitch="4 mm"\norder="spiral"\nsteps=["+x","-y"]\nmissing=[]\non_axis=0'),
        RIG.format('rings=[{count=9,radius="9 mm",z="1 mm"}]'),
        RIG.format('list="leds.csv"'),
        RIG.format('[patterns]\nscheme="half-rings"\nsides=["+x"]\ninner_na=0.09'),
    ]
):
    (texts / str(index)).write_text(text)

stack = np.arange(128, dtype="u1").reshape(2, 8, 8)
for mode, ending in (("L", "bmp"), ("RGB", "bmp"), ("L", "pgm"), ("RGB", "ppm"), ("P", "tif"), ("L", "jpg")):
    Image.fromarray(stack[0]).convert(mode).save(pixels / f"{mode}.{ending}")
plain = (pixels / "L.bmp").read_bytes()
(pixels / "runs.bmp").write_bytes(plain[:30] + b"\1" + plain[31:-64] + b"\4\7\0\4abcd\0\0" * 8)
(pixels / "text.pgm").write_text("P2 #\n8 8 999\n" + "500 " * 64)
np.save(pixels / "a.npy", stack.astype(">i2"))
np.save(pixels / "fortran.npy", np.asfortranarray(stack.astype("f2")))
np.savez_compressed(pixels / "a.npz", a=stack)
tifffile.imwrite(pixels / "imagej.tif", stack.astype("u2"), imagej=True, truncate=True)
tifffile.imwrite(pixels / "tiles.tif", stack.astype("u4"), tile=(16, 16), compression="zlib")
tifffile.imwrite(pixels / "planes.tif", stack[[0, 1, 0]], photometric="rgb", planarconfig="separate")
with tifffile.TiffWriter(pixels / "a.dng") as file:
    file.write(stack[0], subfiletype=1, subifds=1, extratags=[(50706, "B", 4, (1, 4, 0, 0), True)])
    tags = [(33422, "B", 4, (2, 1, 1, 0)), (50829, "I", 4, (1, 2, 15, 16))]
    tags += [(50713, "H", 2, (2, 2)), (50714, "H", 4, (1, 2, 3, 4))]
    file.write(np.tile(stack[1], (2, 2)), photometric="cfa", extratags=tags)
with h5py.File("chunks.h5", "w") as file:
    codecs = ({"compression": "lzf"}, hdf5plugin.Blosc(), hdf5plugin.LZ4(nbytes=200), hdf5plugin.Zstd())
    for index, codec in enumerate(codecs):
        array = file.create_dataset(str(index), data=np.repeat(stack, 4) // 9, chunks=512, **codec)
        (pixels / f"{index}.chunk").write_bytes(array.id.read_direct_chunk((0,))[1])
