// Writes settings as YAML, in the style of the manual.

/** @param {unknown} value */
function scalar(value) {
  if (typeof value !== "string") return String(value);
  const plain = /^[A-Za-z_^]([\w ;^*+()|<>./&-]*[\w*+)])?$/.test(value) && !/^(true|false|null|yes|no|on|off|y|n)$/i.test(value);
  return plain ? value : JSON.stringify(value);
}

/**
 * @param {unknown} value
 * @returns {string}
 */
function flow(value) {
  if (Array.isArray(value)) return `[${value.map(flow).join(", ")}]`;
  if (!value || typeof value !== "object") return scalar(value);
  const entries = Object.entries(value);
  // A lone path stands for a condition.
  if (entries.length === 1 && entries[0][0] === "path") return flow(entries[0][1]);
  return `{${entries.map(([key, inner]) => `${scalar(key)}: ${key === "params" ? mapOf(inner) : flow(inner)}`).join(", ")}}`;
}

/** @param {object} map whose keys are the user's own */
const mapOf = (map) => `{${Object.entries(map).map(([key, value]) => `${scalar(key)}: ${scalar(value)}`).join(", ")}}`;

/**
 * Gives each entry of a section's maps and lists a line of its own.
 * @param {string} name
 * @param {object} section
 */
export function yamlOf(name, section) {
  const lines = Object.entries(section).flatMap(([key, value]) => {
    if (typeof value !== "object" || typeof value[0] === "string" && Array.isArray(value)) return [`${key}: ${flow(value)}`];
    const entries = Object.entries(value).map(([inner, item]) => `  ${Array.isArray(value) ? "-" : `${scalar(inner)}:`} ${flow(item)}`);
    return entries.length ? [`${key}:`, ...entries] : [];
  });
  return `${name}:${lines.length ? "" : " {}"}\n${lines.map((line) => `  ${line}\n`).join("")}`;
}
