#!/usr/bin/env bash
# fuzz.sh [SECONDS]: fuzzes the text parsers under ASan and UBSan. Needs a finished build, and Debian's clang
# and libclang-rt-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
mkdir -p build/fuzz/corpus
cd build/fuzz

# Only the parsers are instrumented; the rest comes from the library.
read -ra libraries <<<"$(pkg-config --cflags --libs hdf5 tomlplusplus fmt eigen3)"
"${CLANG:-clang++}" -std=c++20 -O1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -I"$root/host" -I"$root/include" \
  -I/usr/include/opencv4 "$root/tests/fuzz/parsers.cpp" "$root/host/support/text.cpp" \
  "$root"/host/io/containers/{json_file,bmp_file}.cpp "$root"/host/io/datasets/{led_list,pattern_table,units,rig_table,rig_board,rig_file}.cpp \
  -L../lib -Wl,-rpath,"$root/build/lib" -larcfpm -lopencv_core "${libraries[@]}" -o parsers

head -c 576 /dev/zero >f.raw
printf 'LED;x (mm);y (mm);z (mm)\n1;-1,5;2;0\n' | tee leds.csv >corpus/list
echo '{"led_position_list_cartesian": {"0": [0, 0, 60], "1": [30, 0, 52]}}' >corpus/illuminate
cp "$root/tests/data/v1/pose.json" corpus
for board in 'grid=[3,3]\npitch="4 mm"\norder="spiral"\nsteps=["+x","-y"]\nmissing=[]' 'rings=[{count=9,radius="9 mm",z="1 mm"}]' 'list="leds.csv"'; do
  printf '[optics]\nwavelength="520 nm"\nna=0.1\nmagnification=4\ncamera_pixel="6.5 um"\n[leds]\nheight="70 mm"\n%b
[frames]\nraw={rows=8,cols=8,type="uint8"}\nexposures=[]\n[[stack]]\npath="f.raw"\ndark="f.raw"\nstage=["0 mm","1 mm"]\n' "$board" >"corpus/rig-${board:0:4}"
done
./parsers -max_total_time="${1:-60}" -max_len=2048 corpus
