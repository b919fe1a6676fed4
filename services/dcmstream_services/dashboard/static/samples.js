// The samples of a page of EEG, as the server packs them.

export const ABSENT = -32768;

const unpacked = new WeakMap();

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes;
}

/** Return each channel's counts. */
export function rowsOf(page) {
  if (!unpacked.has(page)) {
    const counts = new Int16Array(bytesOf(page.samples).buffer);
    const n = counts.length / page.channels.length;
    unpacked.set(page, page.channels.map((_, k) => counts.subarray(k * n, (k + 1) * n)));
  }
  return unpacked.get(page);
}
