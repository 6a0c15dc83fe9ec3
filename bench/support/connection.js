import { connect } from 'node:net';

/** One keep-alive connection to loopback. A general HTTP client would be slower than the empty route that it times. */
export class Connection {
  #received = '';

  constructor(port) {
    this.port = port;
  }

  /** Makes the bytes of a request once, for sending many times. */
  encode(path, headers = {}, form) {
    const body = form ? new URLSearchParams(form).toString() : '';
    const ofBody = form && {
      'content-type': 'application/x-www-form-urlencoded',
      'content-length': body.length,
    };
    const lines = Object.entries({ host: `127.0.0.1:${this.port}`, ...headers, ...ofBody }).map(
      ([name, value]) => `${name}: ${value}\r\n`,
    );
    return Buffer.from(`${form ? 'POST' : 'GET'} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
  }

  request(path, headers, form) {
    return this.send(this.encode(path, headers, form));
  }

  /** Resolves with the status, the head and the body. */
  send(bytes) {
    this.socket ??= connect({ port: this.port, host: '127.0.0.1', noDelay: true })
      .on('data', (data) => this.#read(data))
      .on('error', (error) => this.waiting.reject(error))
      .on('close', () => this.waiting.reject(new Error('The connection was closed')));
    this.socket.write(bytes);
    return new Promise((resolve, reject) => (this.waiting = { resolve, reject }));
  }

  close() {
    this.socket?.destroy();
  }

  #read(data) {
    const text = (this.#received += data.latin1Slice());
    const end = text.indexOf('\r\n\r\n');
    if (end < 0) return;
    const [head, body] = [text.slice(0, end), text.slice(end + 4)];
    const length = /\ncontent-length: (\d+)/i.exec(head)?.[1];
    if (length ? body.length < Number(length) : !body.endsWith('0\r\n\r\n')) return;
    this.#received = '';
    this.waiting.resolve({
      status: Number(head.slice(9, 12)),
      head,
      body: length ? body : body.replaceAll(/(^|\r\n)[\da-f]+\r\n/g, '').trim(),
    });
  }
}
