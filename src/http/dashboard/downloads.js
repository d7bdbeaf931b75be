// @ts-check
// Buttons that save a forecast as a file.

import { download, inSource, session } from "./api.js";
import { h } from "./dom.js";
import { form } from "./widgets.js";

const FORMATS = [["netcdf", "NetCDF", "nc"], ["csv", "CSV", "csv"], ["parquet", "Parquet", "parquet"]];

/** @type {(label: string, path: string, query?: () => object) => Node} */
export function downloadForm(label, path, query = () => ({})) {
  const buttons = FORMATS.map(([value, name]) => h("button", { class: "quiet", name: "format", value }, name));
  return form(null, [h("span", { class: "muted" }, label), buttons], (/** @type {FormData} */ data) => {
    const [format, , ending] = FORMATS.find(([value]) => value === data.get("format")) ?? FORMATS[0];
    return download(path, inSource({ format, as_of: "now", ...query() }), `${session.source}-forecast.${ending}`);
  });
}
