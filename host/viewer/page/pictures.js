// What is shown. The map fires "look" whenever that changes, and "settled" once all of a view's tiles are there.

function addPictures(slide, map, bounds) {
  const options = {
    bounds,
    tileSize: slide.tile,
    minZoom: -slide.levels,
    maxZoom: CLOSEST_ZOOM,
    minNativeZoom: 1 - slide.levels,
    maxNativeZoom: 0,
    level: (tile) => -tile.z,
  };
  const rawPane = map.createPane("raw");
  rawPane.style.zIndex = 250;
  const result = L.tileLayer("", options);
  const raw = L.tileLayer("", { ...options, pane: "raw" });
  result.on("loading", () => (document.body.dataset.state = "loading"));
  result.on("load", () => (document.body.dataset.state = "shown"));
  const settle = () => result.isLoading() || map.fire("settled");
  result.on("load", settle);
  // After the layer has asked for its tiles.
  map.on("look moveend", () => setTimeout(settle));
  result.on("tileerror", () => (element("error").textContent = "A tile did not come. Is arcfpm view still running?"));
  const tiles = (query) => `${address("tile", query)}&level={level}&x={x}&y={y}`;

  const show = () => {
    const range = { ...contrast(), colours: colours() };
    if (!(range.high > range.low)) return;
    const layer = chosen();
    result.setUrl(tiles({ ...layer, ...focus(), ...range })).addTo(map);
    const alike = layer.quantity === "amplitude" || isPicture(layer.quantity);
    raw.setUrl(tiles({ ...layer, raw: 1, ...(alike ? range : { quantity: "amplitude", low: 0, high: 1.1 }) }));
    element("colours").disabled = isPicture(layer.quantity);
    map.fire("look");
  };
  const reset = async () => {
    const layer = chosen();
    const { low, high } = await ask("range", layer);
    if (JSON.stringify(layer) !== JSON.stringify(chosen())) return;
    element("low").value = Number(low.toPrecision(3));
    element("high").value = Number(high.toPrecision(3));
    show();
  };
  const swipe = () => {
    const share = element("swipe").valueAsNumber;
    if (share > 0) raw.addTo(map);
    else raw.remove();
    const corner = map.containerPointToLayerPoint([0, 0]);
    const size = map.getSize();
    rawPane.style.clip = `rect(${corner.y}px, ${corner.x + share * size.x}px, ${corner.y + size.y}px, ${corner.x}px)`;
    element("divider").style.left = `${100 * share}%`;
    element("divider").classList.toggle("hidden", share === 0);
  };
  for (const id of ["low", "high", "colours"]) element(id).addEventListener("change", show);
  for (const id of ["quantity", "channel"]) element(id).addEventListener("change", reset);
  for (const id of FOCUS_CONTROLS) element(id).addEventListener("input", show);
  element("auto").addEventListener("click", reset);
  element("swipe").addEventListener("input", swipe);
  map.on("move resize", swipe);
  return reset();
}

const OVERLAY_OPACITY = 0.45;

function addOverlay(slide, map) {
  let overlay = null;
  const show = async () => {
    overlay?.remove();
    element("caption").textContent = "";
    const query = { focus: element("overlay").value, channel: element("channel").value };
    if (query.focus === "") return;
    const end = [slide.height, slide.width].map((side) => Math.ceil(side / slide.map_factor) * slide.map_factor);
    overlay = L.imageOverlay(address("map", query), [[0, 0], end], { opacity: OVERLAY_OPACITY }).addTo(map);
    // The verdict's map is white where all is good, and then leaves the picture as it is.
    map.getPane("overlayPane").style.mixBlendMode = element("marks").selected ? "multiply" : "";
    element("caption").textContent = await ask("caption", query);
  };
  for (const id of ["overlay", "channel"]) element(id).addEventListener("change", show);
}

function addOverview(slide, map) {
  const canvas = element("overview");
  const level = slide.levels - 1;
  const scale = 180 / Math.max(slide.width, slide.height);
  [canvas.width, canvas.height] = [slide.width, slide.height].map((side) => Math.max(8, Math.round(side * scale)));
  let whole = null;
  const draw = () => {
    if (!whole) return;
    const pen = canvas.getContext("2d");
    pen.drawImage(whole, 0, 0, slide.width / 2 ** level, slide.height / 2 ** level, 0, 0, canvas.width, canvas.height);
    canvas.dataset.shown = true;
    const { x0, y0, x1, y1 } = visibleArea(slide, map);
    const [across, down] = [canvas.width / slide.width, canvas.height / slide.height];
    for (const [strokeStyle, lineWidth] of [["#000", 4], ["#ffd166", 2]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).strokeRect(x0 * across, y0 * down, (x1 - x0) * across, (y1 - y0) * down);
    }
  };
  map.on("look", latestOnly(async (isLatest) => {
    const query = { ...chosen(), ...focus(), ...contrast(), colours: colours(), level, x: 0, y: 0 };
    const image = await loadImage(address("tile", query));
    if (isLatest()) whole = image;
    draw();
  }));
  map.on("move zoom resize", draw);
  const go = ({ buttons, offsetX, offsetY }) => {
    const place = [(offsetY / canvas.height) * slide.height, (offsetX / canvas.width) * slide.width];
    if (buttons === 1) map.panTo(place, { animate: false });
  };
  for (const type of ["pointerdown", "pointermove"]) canvas.addEventListener(type, go);
}

function visibleArea(slide, map) {
  const bounds = map.getBounds();
  const within = (value, side) => Math.max(0, Math.min(side, Math.round(value)));
  return {
    x0: within(bounds.getWest(), slide.width),
    x1: within(bounds.getEast(), slide.width),
    y0: within(bounds.getSouth(), slide.height),
    y1: within(bounds.getNorth(), slide.height),
  };
}

// Of what is in view, over the colours. It reaches beyond black and white, so that clipping shows.
function addHistogram(slide, map) {
  const BEYOND = 0.2;
  const BAR = 12;
  const canvas = element("histogram");
  map.on("settled", latestOnly(async (isLatest) => {
    const { low, high } = contrast();
    if (!(high > low)) return;
    const range = { low: low - BEYOND * (high - low), high: high + BEYOND * (high - low) };
    const [counts, bar] = await Promise.all([
      ask("histogram", { ...chosen(), ...focus(), ...range, ...visibleArea(slide, map) }),
      loadImage(address("colours", { colours: colours() })),
    ]);
    if (!isLatest()) return;
    const pen = canvas.getContext("2d");
    const [floor, step] = [canvas.height - BAR - 2, canvas.width / counts.length];
    const [black, white] = [BEYOND, 1 + BEYOND].map((share) => (canvas.width * share) / (1 + 2 * BEYOND));
    pen.clearRect(0, 0, canvas.width, canvas.height);
    // Roots, or bare glass would dwarf the specimen.
    const heights = counts.map((count) => floor * Math.sqrt(count / Math.max(1, ...counts)));
    heights.forEach((height, i) => {
      pen.fillStyle = (i + 0.5) * step < black || (i + 0.5) * step > white ? "#d55e00" : "#556";
      pen.fillRect(i * step, floor - height, step, height);
    });
    pen.drawImage(bar, black, floor + 2, white - black, BAR);
    pen.strokeRect(black, floor + 2, white - black, BAR - 1);
  }));
}

function addScaleBar(slide, map) {
  const draw = () => {
    const { width, text } = scaleBar(slide, map);
    element("scale").style.width = `${width}px`;
    element("scale").textContent = text;
  };
  map.on("zoomend", draw);
  draw();
}

