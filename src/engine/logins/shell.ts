import type { Socket } from 'node:net';
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import type { Location } from '../options/location.ts';
import type { Environment } from '../options/option.ts';
import type { Settings } from '../options/settings.ts';
import { type Peer, type PeerOptions, spawnPeer } from '../transport/peer.ts';
import type { Caller, ShellWords } from './pool.ts';
import type { Session } from './ssh-login.ts';

const SSH = IS_WINDOWS ? /\\ssh\.exe$/i : /(^|\/)ssh$/;
const QUOTED = /'(?:[^']|'')*'|"(?:[^"]|"")*"/g;
const WORD = new RegExp(`(?:${QUOTED.source}|[^ '"])+`, 'g');

/** Splits the value of -e at spaces. Either kind of quote groups, and inside it a doubled one stands for itself. */
export function splitShellCommand(command: ByteString): ByteString[] {
  const stray = /['"]/.exec(command.replace(QUOTED, ''));
  if (stray) throw new UsageError(`Missing trailing-${stray[0]} in remote-shell command.`);
  const unquote = (quoted: string) => quoted.slice(1, -1).replaceAll(quoted.charAt(0).repeat(2), quoted.charAt(0));
  return (command.match(WORD) ?? []).map((word) => word.replace(QUOTED, unquote));
}

/** As rsync shows a word: for reading, not for a shell. */
const shown = (word: ByteString) => (/^[\w,.+=@/-]*$/.test(word) ? word : `"${word}"`);

/** The words that reach this host with the user's remote shell. */
export async function shellTo(remote: Location, settings: Settings, env: Environment): Promise<ShellWords> {
  const written = splitShellCommand(settings.rsh || env.RSYNC_RSH || 'ssh');
  const shell = IS_WINDOWS ? (await import('../transport/windows-program.ts')).findProgram(written, env) : written;
  // With a daemon, a login given in the command leaves the location's user for the module.
  const hasLogin = remote.daemon && shell.includes('-l');
  const login = remote.user && !hasLogin ? ['-l', remote.user] : [];
  const family = settings.ipFamily && SSH.test(shell[0] ?? '') ? [`-${settings.ipFamily}`] : [];
  return [...shell, ...login, ...family, remote.host];
}

/** Has `launch` start a remote shell, with the words that put it on the host's shared login if there is one. */
export async function overLogin<S extends Session>(
  shell: ShellWords,
  caller: Caller,
  launch: (words: ShellWords) => Promise<S>,
): Promise<S> {
  return (await caller.logins?.through(shell, caller))?.start(launch) ?? launch(shell);
}

/** Runs a command on the host. `['-s', NAME]` asks ssh for a subsystem. */
export function startSession(
  shell: ShellWords,
  command: readonly ByteString[],
  caller: Caller,
  options: PeerOptions,
): Promise<Peer> {
  return overLogin(shell, caller, async (words) => {
    const peer = await spawnPeer([...words, ...command], caller.env, options);
    return { ...peer, hasAnswered: () => (peer.link.input as Socket).bytesRead > 0 };
  });
}

/** Runs the server on another machine. */
export async function startShell(
  settings: Settings,
  caller: Caller,
  remote: Location,
  serverWords: readonly ByteString[],
  emit: EventSink,
): Promise<Peer> {
  const shell = await shellTo(remote, settings, caller.env);
  const command = [settings.rsyncPath, ...serverWords];
  const argv = [...shell, ...command];
  const message = `opening connection using: ${argv.map(shown).join(' ')}  (${argv.length} args)`;
  if (settings.debug.cmd) emit({ type: 'debug', topic: 'cmd', message });
  const capture = (line: ByteString) => emit({ type: 'peer-text', stream: 'error', text: `${line}\n` });
  return startSession(shell, command, caller, {
    onErrorLine: settings.capturesErrors ? capture : undefined,
    isOutputNonBlocking: !settings.blockingIo,
  });
}
