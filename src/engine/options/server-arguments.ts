import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import type { Option, Word } from './option.ts';
import type { Settings } from './settings.ts';
import { OPTIONS } from './table.ts';

/** A server's command line. Under --secluded-args only `open` is on it, and `secluded` follows over the connection. */
export interface ServerArguments {
  readonly open: ByteString[];
  readonly secluded: ByteString[] | undefined;
}

export interface ServerRequest {
  readonly side: Side;
  readonly paths: readonly ByteString[];
  /** What this client can do, for protocol 30 and later. */
  readonly clientInfo: ByteString;
  /** A shell will read the words; a daemon takes paths as they are. */
  readonly reader: 'shell' | 'daemon';
}

const SHELL_ACTIVE = /[!#$&;|<>(){}"'`\\ \t\r*?[\]]/g;
/** The same, less wildcards and the backslashes that guard them: those are for the other end to expand. */
const SHELL_ACTIVE_IN_PATH = /[!#$&;|<>(){}"'` \t\r]|\\(?![*?[\]])/g;

export function serverArguments(options: Settings, request: ServerRequest): ServerArguments {
  const { side, clientInfo } = request;
  const { secludedArgs, oldArgs } = options;
  const words = OPTIONS.flatMap((option) => wordsFor(option, options, side));
  const isLetter = ({ option }: Word) => option.length === 2;
  const letters = words.filter(isLetter).map(({ option }) => option.charAt(1));
  const bundle = letters.join('') + (clientInfo && `e${clientInfo}`);

  const protect = (value: ByteString) =>
    secludedArgs || oldArgs > 1 ? value : escapeFor(request, value, SHELL_ACTIVE);
  const spell = ({ option, value, separate }: Word) => {
    if (value === undefined) return [option];
    return separate ? [option, protect(`${value}`)] : [`${option}=${protect(`${value}`)}`];
  };
  // The server needs the character set in order to read the rest.
  const isEarly = ({ option }: Word) => option === '--iconv';
  const early = words.filter(isEarly).flatMap(spell);
  const open = ['--server', ...(side === 'sender' ? ['--sender'] : []), ...(bundle ? [`-${bundle}`] : []), ...early];
  const rest = [
    ...words.filter((word) => !isLetter(word) && !isEarly(word)).flatMap(spell),
    ...options.remoteOptions.map(protect),
    '.',
    ...request.paths.map((path) => protectPath(path, options, request)),
  ];
  return secludedArgs ? { open, secluded: ['rsync', ...rest] } : { open: [...open, ...rest], secluded: undefined };
}

function wordsFor({ names, forward }: Option, options: Settings, side: Side): readonly Word[] {
  const told = forward?.(options, side) ?? false;
  if (typeof told === 'object') return told;
  if (typeof told === 'string') return [{ option: `--${names[0]}`, value: told }];
  const letter = names.find((name) => name.length === 1);
  return Array(Number(told)).fill({ option: letter ? `-${letter}` : `--${names[0]}` });
}

function protectPath(given: ByteString, options: Settings, request: ServerRequest): ByteString {
  const path = given.startsWith('-') ? `./${given}` : given || '.';
  if (options.secludedArgs || options.oldArgs > 0 || request.reader === 'daemon') return path;
  // Expanded, this `~` would become part of the names that we are sent, and we could not check them.
  const namesFiles = !path.includes('/') || (options.relative && !path.includes('/./'));
  const keepsTilde = path.startsWith('~') && request.side === 'sender' && namesFiles && !options.trustSender;
  return (keepsTilde ? '\\' : '') + escapeFor(request, path, SHELL_ACTIVE_IN_PATH);
}

function escapeFor({ reader }: ServerRequest, text: ByteString, active: RegExp): ByteString {
  const escaped = text.replace(active, '\\$&');
  // To a shell, a backslash before a newline would join two lines.
  return reader === 'shell' ? escaped.replaceAll('\n', "'\n'") : escaped;
}
