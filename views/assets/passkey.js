// Runs the WebAuthn ceremony that a form's data-passkey describes, and posts the answer.
const form = document.querySelector('form[data-passkey]');
const options = JSON.parse(form.dataset.passkey);

const toBytes = (text) =>
  Uint8Array.from(atob(text.replaceAll('-', '+').replaceAll('_', '/')), (one) => one.charCodeAt(0));
const toText = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '');
const withId = (holder) => ({ ...holder, id: toBytes(holder.id) });

let running;

async function run(mediation) {
  // A browser allows one ceremony at a time, and autofill is always waiting.
  running?.abort();
  running = new AbortController();
  const publicKey = {
    ...options,
    challenge: toBytes(options.challenge),
    user: options.user && withId(options.user),
    allowCredentials: options.allowCredentials?.map(withId),
    excludeCredentials: options.excludeCredentials?.map(withId),
  };
  const { id, type, response } = await navigator.credentials[options.user ? 'create' : 'get']({
    publicKey,
    mediation,
    signal: running.signal,
  });
  const parts = [
    'clientDataJSON',
    'attestationObject',
    'authenticatorData',
    'signature',
    'userHandle',
  ].filter((name) => response[name]);
  form.elements.passkey.value = JSON.stringify({
    id,
    rawId: id,
    type,
    response: Object.fromEntries(parts.map((name) => [name, toText(response[name])])),
  });
  form.submit();
}

if (window.PublicKeyCredential) {
  form.hidden = false;
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    run().catch(() => (form.querySelector('[role=alert]').hidden = false));
  });
  if (
    document.querySelector('[autocomplete~=webauthn]') &&
    (await PublicKeyCredential.isConditionalMediationAvailable?.())
  )
    run('conditional').catch(() => {});
}
