import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';

/** A real SMTP server on loopback. Set `refusal` to a status to have it turn recipients away. */
export async function startMailbox() {
  const mailbox = { mails: [] };
  const smtp = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    disabledCommands: ['STARTTLS'],
    onRcptTo: (_address, _session, done) =>
      done(mailbox.refusal && Object.assign(new Error('Not now'), { responseCode: mailbox.refusal })),
    async onData(stream, { envelope }, done) {
      const { subject, text } = await PostalMime.parse(await buffer(stream));
      mailbox.mails.push({
        to: envelope.rcptTo.map(({ address }) => address).join(),
        subject,
        text,
        link: /http\S+token=\S+/.exec(text)?.[0],
      });
      done();
    },
  });
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(mailbox, {
    url: `smtp://127.0.0.1:${smtp.server.address().port}`,
    stop: () => smtp.server.close(),
  });
}
