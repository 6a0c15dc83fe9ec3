import { crc32, deflateSync } from 'node:zlib';

function chunk(name, data = Buffer.alloc(0)) {
  const body = Buffer.concat([Buffer.from(name), data]);
  const framed = Buffer.concat([Buffer.alloc(4), body, Buffer.alloc(4)]);
  framed.writeUInt32BE(data.length);
  framed.writeUInt32BE(crc32(body), framed.length - 4);
  return framed;
}

/** A square PNG in shades of grey. `pixelAt(x, y)` gives each shade, and `comment` goes into its metadata. */
export function png({ side = 8, claimedSide = side, comment, pixelAt = () => 128 } = {}) {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 0, 0, 0, 0]);
  for (const at of [0, 4]) header.writeUInt32BE(claimedSide, at);
  const rows = Buffer.alloc(side * (side + 1));
  for (let y = 0; y < side; y++) for (let x = 0; x < side; x++) rows[y * (side + 1) + x + 1] = pixelAt(x, y);
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    chunk('IHDR', header),
    ...(comment ? [chunk('tEXt', Buffer.from(`Comment\0${comment}`))] : []),
    chunk('IDAT', deflateSync(rows)),
    chunk('IEND'),
  ]);
}

/** The segments of a JPEG, with no real image in its scan. */
export function jpeg(exif) {
  const segment = (marker, data) =>
    Buffer.concat([Buffer.from([0xff, marker, 0, data.length + 2]), Buffer.from(data)]);
  return Buffer.concat([
    Buffer.from([0xff, 0xd8]),
    ...(exif ? [segment(0xe1, `Exif\0\0${exif}`)] : []),
    segment(0xc0, [8, 0, 8, 0, 8, 1, 1, 0x11, 0]),
    segment(0xda, [1, 1, 0, 0, 63, 0]),
    Buffer.from([1, 0xff, 0, 2, 0xff, 0xd0, 3, 0xff, 0xd9]),
  ]);
}

/** Posts a file through the picture form of the profile page. */
export function upload(page, bytes, type = 'image/png') {
  const { action, fields } = page.form('Upload');
  const body = new FormData();
  body.set('xsrf', fields.xsrf);
  body.set('picture', new Blob([bytes], { type }), 'picture');
  return page.browser.open(action, { body });
}
