import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
/** `hostname` comes from `URL#hostname`, so an IPv6 address is in brackets. */
export function isLoopbackHost(hostname: string): boolean {
  return ['localhost', '127.0.0.1', '[::1]'].includes(hostname);
}

/** A URL's host name, with an IPv6 address out of its brackets. */
export function bareHost({ hostname }: URL): string {
  return hostname.replaceAll(/^\[|\]$/g, '');
}

export function isHttpsOrLoopback(url: URL): boolean {
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopbackHost(url.hostname));
}

export function isAddressOrRange(text: string): boolean {
  return isIP(text.split('/')[0] ?? '') !== 0 && (ipaddr.isValid(text) || ipaddr.isValidCIDR(text));
}

export function isPublicAddress(address: string): boolean {
  if (!isIP(address)) return false;
  const parsed = parse(address);
  // Only 2000::/3 is routed; ipaddr.js also calls the unassigned rest of IPv6 unicast.
  const routed = parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
  return routed && parsed.range() === 'unicast';
}

/**
 * The unit for per-address throttles and alerts: a single IPv4 address, or the /56 prefix of an IPv6 address, because
 * one subscriber typically controls a whole /56.
 */
export function networkOf(address: string): string {
  if (!address.includes(':') || !isIP(address)) return address;
  const parsed = parse(address);
  if (parsed.kind() === 'ipv4') return parsed.toString();
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${parsed.toString()}/56`).toString()}/56`;
}

/** IPv4-mapped IPv6 addresses count as IPv4: `::ffff:10.0.0.1` is in `10.0.0.0/8`. */
export function isInRanges(address: string, ranges: string[]): boolean {
  if (!isIP(address)) return false;
  const caller = parse(address);
  return ranges.some((range) => {
    const [base = '', length] = range.split('/');
    const network = ipaddr.process(base);
    const bits = network.kind() === 'ipv4' ? 32 : 128;
    const prefix = length === undefined ? bits : Number(length) - (base.includes(':') ? 128 - bits : 0);
    return network.kind() === caller.kind() && prefix >= 0 && caller.match(network, prefix);
  });
}

/** Strips the zone id (`%eth0`) first, because ipaddr.js throws on some interface names that Node.js allows. */
function parse(address: string): ipaddr.IPv4 | ipaddr.IPv6 {
  return ipaddr.process(address.replace(/%.*/, ''));
}
