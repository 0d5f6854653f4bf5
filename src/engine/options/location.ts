import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { IS_WINDOWS, isWindowsPath } from '../core/windows.ts';

/** A path on another machine. The host is empty in `:path` and `::path`, which repeat an earlier one's. */
export interface Location {
  readonly user: ByteString | undefined;
  readonly host: ByteString;
  /** For a daemon, it starts with the module. */
  readonly path: ByteString;
  readonly daemon: { readonly port: number | undefined; readonly tls: boolean } | undefined;
}

const URL_FORM = /^rsync(s?):\/\/(?:([^/]*)@)?(?:\[([^\]/]*)\]|([^:/]*))(?::(\d*))?(?:\/(.*))?$/is;
const COLON_FORM = /^(?:([^/:]*)@)?(?:\[([^\]/]+)\]|([^:/]*)):(:?)(.*)$/s;

/** Undefined for a local path: one with no colon before its first slash. */
export function parseLocation(argument: ByteString): Location | undefined {
  if (IS_WINDOWS && isWindowsPath(argument)) return undefined;
  if (/^rsyncs?:\/\//i.test(argument)) {
    const [whole, secure, user, address, name = '', digits, path = ''] = URL_FORM.exec(argument) ?? [];
    if (!whole || Number(digits) > 65_535) throw new UsageError(`invalid URL: ${argument}`);
    return { user, host: address ?? name, path, daemon: { port: Number(digits) || undefined, tls: Boolean(secure) } };
  }
  const [whole, user, address, name = '', double, path = ''] = COLON_FORM.exec(argument) ?? [];
  if (!whole) return undefined;
  return { user, host: address ?? name, path, daemon: double ? { port: undefined, tls: false } : undefined };
}

/** A store that a path names by a URL, such as `sftp://host`. */
export interface StoreAddress {
  readonly scheme: string;
  readonly authority: ByteString;
}

export const isSameStore = (a: StoreAddress | undefined, b: StoreAddress | undefined): boolean =>
  a?.scheme === b?.scheme && a?.authority === b?.authority;

/** In an SFTP path, `/~` is the home of the login. */
export const IN_HOME = /^\/~(?=\/|$)/;

const STORE_URL = /^(sftp|s3):\/\/([^/]*)(.*)$/is;

/** `path` starts with a slash. */
export function parseStoreUrl(argument: ByteString): (StoreAddress & { readonly path: ByteString }) | undefined {
  const [, written, authority = '', path] = STORE_URL.exec(argument) ?? [];
  const scheme = written?.toLowerCase();
  return scheme === undefined ? undefined : { scheme, authority, path: path || (scheme === 'sftp' ? '/~/' : '/') };
}

/** A daemon's path without its module. */
export function withinModule(path: ByteString): ByteString {
  return path.replace(/^[^/]*\/?/, '');
}

/** What a command's paths say: their hosts, and what follows those. `destination` is undefined in a listing. */
export interface Addresses {
  readonly from: Location | undefined;
  readonly sources: readonly ByteString[];
  readonly to: Location | undefined;
  readonly destination: ByteString | undefined;
  /** An end that is a store has no `Location`. */
  readonly stores?: { readonly source: StoreAddress | undefined; readonly destination: StoreAddress | undefined };
}

export function addressesOf(paths: readonly ByteString[]): Addresses {
  const urls = paths.map(parseStoreUrl);
  const [source, destination] = [urls[0], paths.length > 1 ? urls.at(-1) : undefined];
  if (urls.slice(1, -1).some((url) => !isSameStore(url, source)))
    throw new UsageError('All source args must come from the same machine, in the same way.');
  return { ...hostsOf(paths.map((path, at) => urls[at]?.path ?? path)), stores: { source, destination } };
}

/** Any other word before `://` is a host's name, as for rsync. */
const FOREIGN_URL = /^(https?|ftps?|ssh|scp|rsync\+ssh|file|smb|nfs|gs|davs?):\/\//i;

function hostsOf(paths: readonly ByteString[]): Addresses {
  const foreign = paths.map((path) => FOREIGN_URL.exec(path)?.[0]).find(Boolean);
  if (foreign)
    throw new UsageError(`${foreign} is not supported; write a local path, HOST:PATH, rsync://, sftp:// or s3://`);
  const given = paths.length > 1 ? paths.slice(0, -1) : paths;
  const last = paths.length > 1 ? paths.at(-1) : undefined;
  const target = last === undefined ? undefined : parseLocation(last);
  const locations = given.map(parseLocation);
  const [first] = locations;
  const sources = given.map((path, index) => {
    const location = locations[index];
    if (!first !== !location) throw new UsageError(`Unexpected ${location ? 'remote' : 'local'} arg: ${path}`);
    if (first && location && ((location.host && location.host !== first.host) || !location.daemon !== !first.daemon)) {
      throw new UsageError('All source args must come from the same machine, in the same way.');
    }
    return location?.path ?? path;
  });
  // Either would reach the remote shell as an option of its own.
  const wrong = [first, target].find((remote) => remote?.host.startsWith('-') || remote?.host === '');
  if (wrong) throw new UsageError(`Invalid remote host: "${wrong.host}"`);
  return { from: first, sources, to: target, destination: target?.path ?? last };
}
