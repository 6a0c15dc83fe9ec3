import { createHmac, generateKeyPairSync, hash, randomBytes, sign } from 'node:crypto';
import { isoCBOR } from '@simplewebauthn/server/helpers';

/** RFC 6238, written apart from the library that Postern uses. `key` is in base 32. */
export function totp(key, seconds = Date.now() / 1000) {
  const bits = key
    .replaceAll(' ', '')
    .replaceAll(/./g, (letter) =>
      'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(letter).toString(2).padStart(5, '0'),
    );
  const counter = Buffer.alloc(8);
  counter.writeUInt32BE(Math.floor(seconds / 30), 4);
  const mac = createHmac('sha1', Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2))))
    .update(counter)
    .digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

const text = (bytes) => Buffer.from(bytes).toString('base64url');
const [PRESENT, VERIFIED, ATTESTED] = [1, 4, 64];

/** One passkey, which can be made to answer as no browser would. */
export class Passkey {
  id = randomBytes(16);
  keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });

  answer(page, { origin = page.url.origin, verified = true } = {}) {
    const {
      challenge,
      rp,
      rpId = rp.id,
    } = JSON.parse(page.dom.querySelector('[data-passkey]').getAttribute('data-passkey'));
    const clientData = Buffer.from(
      JSON.stringify({ type: rp ? 'webauthn.create' : 'webauthn.get', challenge, origin }),
    );
    const data = Buffer.from([
      ...hash('sha256', rpId, 'buffer'),
      PRESENT | (verified && VERIFIED) | (rp && ATTESTED),
      0,
      0,
      0,
      0,
    ]);
    const response = rp
      ? { attestationObject: text(this.attestation(data)) }
      : {
          authenticatorData: text(data),
          signature: text(
            sign('sha256', Buffer.concat([data, hash('sha256', clientData, 'buffer')]), this.keys.privateKey),
          ),
        };
    return JSON.stringify({
      id: text(this.id),
      rawId: text(this.id),
      type: 'public-key',
      response: { ...response, clientDataJSON: text(clientData) },
    });
  }

  use(page, options) {
    return page.submit({ passkey: this.answer(page, options) });
  }

  attestation(data) {
    const { x, y } = this.keys.publicKey.export({ format: 'jwk' });
    const key = isoCBOR.encode(
      new Map([
        [1, 2],
        [3, -7],
        [-1, 1],
        [-2, new Uint8Array(Buffer.from(x, 'base64url'))],
        [-3, new Uint8Array(Buffer.from(y, 'base64url'))],
      ]),
    );
    const authData = new Uint8Array([...data, ...Buffer.alloc(16), 0, this.id.length, ...this.id, ...key]);
    return isoCBOR.encode(
      new Map([
        ['fmt', 'none'],
        ['attStmt', new Map()],
        ['authData', authData],
      ]),
    );
  }
}
