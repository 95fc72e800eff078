#!/usr/bin/env bash
# fuzz.sh [SECONDS [texts|pixels]]: fuzzes our parsers under ASan and UBSan, by default both groups in turn. Needs
# what scripts/test.sh builds, and Debian's clang and libclang-rt-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
mkdir -p build/fuzz
cd build/fuzz

# Only the parsers are instrumented, as one unit; the rest comes from the library.
printf '#include "%s"\n' "$root/tests/fuzz/parsers.cpp" "$root/host/support/text.cpp" \
  "$root"/host/io/containers/{arrays,bmp_file,frame_names,hdf5_filters,image_file,image_metadata,jpeg_file,json_file,numpy_file,pnm_file,raw_frames,samples,tiff_file,tiff_page}.cpp \
  "$root"/host/io/containers/{name_pattern,page_layout,tree_pattern}.cpp \
  "$root"/host/io/datasets/{listed_stacks,page_choice,place_table,rig_keys,scan_plan,stage_table}.cpp \
  "$root"/host/io/datasets/{led_list,pattern_table,rig_board,rig_file,rig_stacks,rig_table,text_rows,units}.cpp >unit.cpp
read -ra libraries <<<"$(pkg-config --cflags --libs hdf5 tomlplusplus fmt eigen3 libtiff-4 libzip libjpeg libdeflate liblzf liblz4 libzstd blosc pugixml)"
if [[ ! -x parsers || -n $(find "$root/host/io" "$root/host/support" "$root/tests/fuzz" -newer parsers) ]]; then
  "${CLANG:-clang++}" -std=c++20 -O1 -gline-tables-only -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
    -I"$root/host" -I"$root/include" -I/usr/include/opencv4 unit.cpp \
    -L../lib -Wl,-rpath,"$root/build/lib" -larcfpm -lopencv_core "${libraries[@]}" -o parsers
fi

../venv/bin/python "$root/tests/fuzz/seeds.py"
for group in ${2:-texts pixels}; do
  ARCFPM_FUZZ=$group ./parsers -max_total_time="${1:-60}" -max_len=2048 -timeout=10 "$group"
done
