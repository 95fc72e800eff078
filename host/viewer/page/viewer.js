// Whatever comes from the file goes into the page as text, never as markup.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const element = (id) => document.getElementById(id);
const address = (path, query = {}) => `${path}?${new URLSearchParams({ token, ...query })}`;
const short = (value) => (value === null ? "NaN" : String(Number(value.toPrecision(5))));
const NAMES = {
  rgb: "colour",
  amplitude: "amplitude",
  "unwrapped-phase": "phase, rad",
  "optical-path": "optical path, nm",
  phase: "wrapped phase, rad",
  depth: "depth, \u00b5m",
};
// A pixel is then 32 screen pixels wide.
const CLOSEST_ZOOM = 5;
const FOCUS_CONTROLS = ["plane", "fused"];

async function ask(path, query) {
  const response = await fetch(address(path, query));
  if (!response.ok) throw new Error(await response.text());
  element("error").textContent = "";
  return response.json();
}

function append(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

const focus = () => (element("fused").checked ? {} : { plane: element("plane").value });
const chosen = () => ({ quantity: element("quantity").value, channel: element("channel").value });

function describe(slide) {
  document.title = element("name").textContent = slide.name;
  element("size").textContent = `${slide.width} \u00d7 ${slide.height} pixels of ${short(slide.pixel_um)} \u00b5m`;
  element("verdict").textContent = `Verdict: ${slide.quality.verdict}`;
  element("verdict").className = slide.quality.verdict;
  const { amplitude_verdict: amplitude, phase_verdict: phase } = slide.quality;
  element("verdicts").textContent = `amplitude ${amplitude}, phase ${phase}`;
  element("marks").disabled = !slide.has_verdict_map;
  for (const reason of slide.quality.reasons) append(element("reasons"), "li", reason);
  for (const quantity of slide.quantities) append(element("quantity"), "option", NAMES[quantity]).value = quantity;
  slide.channels.forEach((name, index) => (append(element("channel"), "option", name).value = index));
  element("overlay").disabled = slide.map_factor === 0;
  element("swipe").disabled = !slide.raw;
  if (!slide.raw) element("swipe").title = "Start arcfpm view with --input";
}

// A latitude is a row and a longitude a column; zoom 0 shows the result's own pixels.
function makeMap(slide) {
  const map = L.map("map", {
    crs: L.extend({}, L.CRS.Simple, { transformation: new L.Transformation(1, 0, 1, 0) }),
    minZoom: -slide.levels,
    maxZoom: CLOSEST_ZOOM,
    attributionControl: false,
    fadeAnimation: false,
  });
  const bounds = L.latLngBounds([0, 0], [slide.height, slide.width]);
  // The address keeps the view, so that a place can be bookmarked.
  const follow = () => {
    const [zoom, x, y] = location.hash.slice(1).split("/").map(Number);
    if (Number.isFinite(zoom + x + y)) map.setView([y, x], zoom, { animate: false });
    else map.fitBounds(bounds);
  };
  follow();
  addEventListener("hashchange", follow);
  map.on("moveend", () => {
    const { lat, lng } = map.getCenter();
    history.replaceState(null, "", `#${map.getZoom()}/${lng.toFixed(1)}/${lat.toFixed(1)}`);
  });
  return [map, bounds];
}

// Its listeners come first, so the others see the focus that it leaves.
function addFocus(slide) {
  if (slide.planes_m.length === 0) return;
  element("focusing").classList.remove("hidden");
  element("plane").max = slide.planes_m.length - 1;
  element("plane").value = Math.floor(slide.planes_m.length / 2);
  const say = () => {
    const um = 1e6 * slide.planes_m[element("plane").value];
    element("z").textContent = element("fused").checked ? "" : `${um.toFixed(1)} \u00b5m from focus, away from the LEDs`;
  };
  element("plane").addEventListener("input", () => (element("fused").checked = false));
  for (const id of FOCUS_CONTROLS) element(id).addEventListener("input", say);
}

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
  result.on("tileerror", () => (element("error").textContent = "A tile did not come. Is arcfpm view still running?"));
  const tiles = (query) => `${address("tile", query)}&level={level}&x={x}&y={y}`;

  const show = () => {
    const range = { low: element("low").valueAsNumber, high: element("high").valueAsNumber };
    if (!(range.high > range.low)) return;
    const layer = chosen();
    result.setUrl(tiles({ ...layer, ...focus(), ...range })).addTo(map);
    const alike = layer.quantity === "amplitude" || layer.quantity === "rgb";
    raw.setUrl(tiles({ ...layer, raw: 1, ...(alike ? range : { quantity: "amplitude", low: 0, high: 1.1 }) }));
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
  for (const id of ["low", "high"]) element(id).addEventListener("change", show);
  for (const id of ["quantity", "channel"]) element(id).addEventListener("change", reset);
  for (const id of FOCUS_CONTROLS) element(id).addEventListener("input", show);
  element("auto").addEventListener("click", reset);
  element("swipe").addEventListener("input", swipe);
  map.on("move resize", swipe);
  return reset();
}

function addOverlay(slide, map) {
  let overlay = null;
  const show = async () => {
    overlay?.remove();
    element("caption").textContent = "";
    const query = { focus: element("overlay").value, channel: element("channel").value };
    if (query.focus === "") return;
    const end = [slide.height, slide.width].map((side) => Math.ceil(side / slide.map_factor) * slide.map_factor);
    overlay = L.imageOverlay(address("map", query), [[0, 0], end], { opacity: 0.45 }).addTo(map);
    // The verdict's map is white where all is good, and then leaves the picture as it is.
    map.getPane("overlayPane").style.mixBlendMode = element("marks").selected ? "multiply" : "";
    element("caption").textContent = await ask("caption", query);
  };
  for (const id of ["overlay", "channel"]) element(id).addEventListener("change", show);
}

function addScaleBar(slide, map) {
  const draw = () => {
    const umPerScreenPixel = slide.pixel_um / 2 ** map.getZoom();
    const most = 160 * umPerScreenPixel;
    const power = 10 ** Math.floor(Math.log10(most));
    const um = power * [5, 2, 1].find((factor) => factor * power <= most);
    element("scale").style.width = `${um / umPerScreenPixel}px`;
    element("scale").textContent = um >= 1000 ? `${um / 1000} mm` : `${short(um)} \u00b5m`;
  };
  map.on("zoomend", draw);
  draw();
}

function pixelAt(slide, { lat, lng }) {
  const [x, y] = [Math.floor(lng), Math.floor(lat)];
  return x >= 0 && y >= 0 && x < slide.width && y < slide.height ? { x, y } : null;
}

// One question at a time, and always about where the cursor is now.
function addReadout(slide, map) {
  let wanted = null;
  let busy = false;
  map.on("mousemove", async (event) => {
    wanted = pixelAt(slide, event.latlng);
    if (busy) return;
    busy = true;
    try {
      while (wanted) {
        const pixel = wanted;
        wanted = null;
        const values = (await ask("values", { ...pixel, ...focus() }))[element("channel").value];
        element("place").textContent = `column ${pixel.x}, row ${pixel.y}`;
        element("values").replaceChildren();
        for (const [quantity, value] of Object.entries(values)) {
          const row = append(element("values"), "tr");
          append(row, "td", NAMES[quantity]);
          append(row, "td", short(value)).id = `value-${quantity}`;
        }
      }
    } finally {
      busy = false;
    }
  });
}

function addProfile(slide, map) {
  const line = L.polyline([], { color: "#ffd166", weight: 2, interactive: false }).addTo(map);
  let ends = [];
  const plot = async () => {
    line.setLatLngs(ends.map(({ x, y }) => [y + 0.5, x + 0.5]));
    element("plot").classList.toggle("hidden", ends.length < 2);
    if (ends.length < 2) return;
    const [from, to] = ends;
    const query = { ...chosen(), ...focus(), x0: from.x, y0: from.y, x1: to.x, y1: to.y };
    const { values, length_um } = await ask("profile", query);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const point = (value, i) => `${(240 * i) / (values.length - 1 || 1)},${114 - (100 * (value - low)) / (high - low || 1)}`;
    element("curve").setAttribute("points", values.map(point).join(" "));
    element("top").textContent = short(high);
    element("bottom").textContent = short(low);
    element("length").textContent = `${short(length_um)} \u00b5m`;
  };
  const drawing = () => element("draw").getAttribute("aria-pressed") === "true";
  element("draw").addEventListener("click", () => {
    element("draw").setAttribute("aria-pressed", !drawing());
    element("draw").textContent = drawing() ? "Click both ends of a line" : "Line profile";
    ends = [];
    plot();
  });
  map.on("click", (event) => {
    const pixel = pixelAt(slide, event.latlng);
    if (!drawing() || !pixel) return;
    ends = ends.length === 1 ? [...ends, pixel] : [pixel];
    plot();
  });
  for (const id of ["quantity", "channel", ...FOCUS_CONTROLS]) element(id).addEventListener("change", plot);
}

addEventListener("unhandledrejection", (event) => (element("error").textContent = event.reason.message));
ask("description").then((slide) => {
  describe(slide);
  const [map, bounds] = makeMap(slide);
  for (const add of [addFocus, addOverlay, addScaleBar, addReadout, addProfile]) add(slide, map);
  return addPictures(slide, map, bounds);
});
