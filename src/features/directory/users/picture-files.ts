// Checks an uploaded picture, and removes its metadata, which can say where a photo was taken.

export const MAX_PICTURE_BYTES = 256 * 1024;

/** A small file can claim a huge size, and exhaust the memory of whichever app decodes it. */
const MAX_SIDE = 4096;

const PNG_SIGNATURE = Buffer.from([0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a]);
const PNG_IMAGE_CHUNKS = new Set(['IHDR', 'PLTE', 'tRNS', 'gAMA', 'cHRM', 'sRGB', 'IDAT', 'IEND']);

const JPEG = { start: 0xffd8, end: 0xffd9, scan: 0xffda, comment: 0xfffe };

export interface PictureFile {
  type: 'image/png' | 'image/jpeg';
  content: Buffer;
}

/** Undefined unless the bytes are a PNG or a JPEG of a sensible size. SVG is refused, because it can run scripts. */
export function cleanPicture(bytes: Buffer): PictureFile | undefined {
  try {
    const isPng = bytes.subarray(0, PNG_SIGNATURE.length).equals(PNG_SIGNATURE);
    const parts = isPng ? pngParts(bytes) : jpegParts(bytes);
    return parts && { type: isPng ? 'image/png' : 'image/jpeg', content: Buffer.concat(parts) };
  } catch (error) {
    // The file is cut short.
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function isSensible(...sides: number[]): boolean {
  return sides.every((side) => side > 0 && side <= MAX_SIDE);
}

/** Each chunk is a length, a name, the data and a checksum. The first has the width and the height. */
function pngParts(bytes: Buffer): Buffer[] | undefined {
  if (
    bytes.toString('latin1', 12, 16) !== 'IHDR' ||
    !isSensible(bytes.readUInt32BE(16), bytes.readUInt32BE(20))
  )
    return undefined;
  const parts: Buffer[] = [PNG_SIGNATURE];
  for (let at = PNG_SIGNATURE.length; ;) {
    const [name, end] = [bytes.toString('latin1', at + 4, at + 8), at + 12 + bytes.readUInt32BE(at)];
    if (PNG_IMAGE_CHUNKS.has(name)) parts.push(bytes.subarray(at, end));
    if (name === 'IEND') return parts;
    at = end;
  }
}

/** Each segment is a marker, a length and the data. A scan's segment is followed by the compressed image. */
function jpegParts(bytes: Buffer): Buffer[] | undefined {
  if (bytes.readUInt16BE(0) !== JPEG.start) return undefined;
  const parts = [bytes.subarray(0, 2)];
  let hasFrame = false;
  for (let at = 2; ;) {
    const marker = bytes.readUInt16BE(at);
    if (marker === JPEG.end) return hasFrame ? [...parts, bytes.subarray(at, at + 2)] : undefined;
    if (marker < 0xffc0) return undefined;
    let end = at + 2 + bytes.readUInt16BE(at + 2);
    if (marker === JPEG.scan) while (!endsScan(bytes.readUInt16BE(end))) end++;
    // Baseline, extended and progressive frames, which are those that browsers show.
    if (marker <= 0xffc2) {
      if (!isSensible(bytes.readUInt16BE(at + 5), bytes.readUInt16BE(at + 7))) return undefined;
      hasFrame = true;
    }
    // APP1 to APP15 have Exif, XMP and the like, except APP14, which says how the colours are encoded.
    const isMetadata = marker === JPEG.comment || (marker >= 0xffe1 && marker <= 0xffef && marker !== 0xffee);
    if (!isMetadata) parts.push(bytes.subarray(at, end));
    at = end;
  }
}

/** Within a scan, FF is followed only by 00, by another FF, or by one of the restart markers D0 to D7. */
function endsScan(pair: number): boolean {
  return pair > 0xff00 && pair < 0xffff && (pair < 0xffd0 || pair > 0xffd7);
}
