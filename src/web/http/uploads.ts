import type { FastifyInstance } from 'fastify';
import { requestRefusal } from './requests.ts';

/** Well above the size limit for a logo or a picture, so that one that is too large gets a message instead of a 413. */
const MAX_UPLOAD_BYTES = 8 * 2 ** 20;

/** Parsing takes time for each part, and happens before the form token can be checked. */
const MAX_PARTS = 50;

/** Parses multipart forms. Handlers receive an uploaded file as a data: URI. */
export function acceptUploads(server: FastifyInstance): void {
  server.addContentTypeParser(
    'multipart/form-data',
    { parseAs: 'buffer', bodyLimit: MAX_UPLOAD_BYTES },
    async ({ headers }: { headers: { 'content-type'?: string } }, body: Buffer) => {
      if (hasTooManyParts(body))
        throw requestRefusal(413, 'too_large', `The form has more than ${MAX_PARTS} fields.`);
      const form = await new Response(new Uint8Array(body), {
        headers: { 'content-type': headers['content-type'] ?? '' },
      })
        .formData()
        .catch(() => {
          throw requestRefusal(400, 'malformed_request', 'The upload is not a valid form.');
        });
      const fields: [string, string][] = [];
      for (const [name, value] of form) {
        if (typeof value === 'string') fields.push([name, value]);
        else if (value.size > 0)
          fields.push([
            name,
            `data:${value.type};base64,${Buffer.from(await value.arrayBuffer()).toString('base64')}`,
          ]);
      }
      return Object.fromEntries(fields);
    },
  );
}

/** Every part has this header. */
function hasTooManyParts(body: Buffer): boolean {
  const [text, header] = [body.toString('latin1'), /content-disposition/gi];
  let parts = 0;
  while (header.test(text)) if (++parts > MAX_PARTS) return true;
  return false;
}
