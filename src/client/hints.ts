// What to do next. Programs parse rsync's messages, so those stay as they are, and a hint follows on a line of its own.
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit } from '../engine/core/errors.ts';
import type { EventSink, Statistics } from '../engine/core/events.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { Route } from '../engine/ends/route.ts';
import { OPTIONS } from '../engine/options/table.ts';
import type { Transfer } from '../engine/session/transfer.ts';

const MAX_HEARD = 16 * 1024;
const [NO_SUCH_COMMAND, SSH_FAILED] = [127, 255];
const OR_SFTP = 'If the host offers only SFTP, write the path as sftp://HOST/PATH';

/** By what either end has said. The first that matches is given. */
const BY_MESSAGE: [RegExp, ByteString][] = [
  [/(mkdir|\[receiver\] change_dir\S*) .* \(2\)$/im, 'add --mkpath to make the directories above the destination'],
  [/link_stat ".*\/-?\xe2\x80[\x90-\x95][^/]*" .* \(2\)$/m, 'that is a typographic dash; type the option with --'],
  [/".*\/~[/"].* \(2\)$/m, "only a shell expands ~, and not within quotes; write the home's full path"],
  [/^\[.*Permission denied \(13\)$/m, 'run as a user who has access to that path, or change its permissions'],
  [/^Failed to exec /m, 'install that program, or name another remote shell with -e'],
  [/is your shell clean/, `the host's login must print nothing, which ssh HOST true shows. ${OR_SFTP}`],
  [/^@ERROR: Unknown module/m, 'give the address alone, as in kitesync rsync://HOST/, to list its modules'],
  [/must start with a module name/, 'HOST::MODULE reaches a daemon; for a path by ssh, write HOST:PATH'],
  [/^@ERROR: auth failed/m, 'check the USER of rsync://USER@HOST/, and the password, in which a final blank counts'],
  [/^ERROR: module is read only/m, 'to take files, the module needs "read only = no" in the daemon\'s rsyncd.conf'],
  [/must not be other-accessible$/m, 'run chmod 600 on the password file'],
  [/^failed to connect .*refused/m, 'no daemon listens there; check its port, or write HOST:PATH to go by ssh'],
];

/** Listens to a transfer, and tells at its end what would most likely help. */
export class Hints {
  private heard = '';
  private hasAgreed = false;
  private hasItems = false;
  private statistics: Readonly<Statistics> | undefined;

  constructor(private readonly transfer: Transfer) {}

  readonly hear: EventSink = (event) => {
    if (event.type === 'item') this.hasItems = true;
    else if (event.type === 'agreed') this.hasAgreed = true;
    else if (event.type === 'started') this.statistics = event.statistics;
    else if (this.heard.length > MAX_HEARD) return;
    else if (event.type === 'peer-text') this.heard += event.text;
    else if (event.type === 'notice' && event.kind === 'skipped-directory') this.heard += 'skipping directory \n';
    else if (event.type === 'problem' && event.cause)
      this.heard += `[${event.side}] ${event.message}: ${event.cause.description} (${event.cause.errno})\n`;
  };

  /** Each source was a directory, and no option said to go into one. */
  get hasSkippedAll(): boolean {
    return /^skipping directory /m.test(this.heard) && !Object.values(this.statistics?.listed ?? {}).some(Boolean);
  }

  /** A person `isWatching` is also told of slips that a script may have meant. */
  after(exitCode: number, message: ByteString, isWatching = false): ByteString | undefined {
    const { end, route } = this.transfer;
    const meant = withOneDash(end.settings.rsh);
    if (meant) return `-${meant} was read as letters, of which -e took the rest; write --${meant}`;
    if (exitCode !== Exit.ok) return this.afterFailure(exitCode, `${this.heard}\n${message}`);
    if (this.hasSkippedAll) return 'nothing was copied; add -a or -r to copy a directory';
    if (!isWatching) return undefined;
    if (end.settings.database !== undefined && !end.settings.checksum) return '--db has no effect without -c';
    if (route.to.isHere && /^[\w.-]+@[\w.-]+$/.test(route.destination ?? ''))
      return `that went to a name on this machine; to reach a host, write ${route.destination}: with a colon`;
    const isListing = route.destination === undefined && route.from.isOnDisk && end.settings.recursive;
    return isListing ? 'one path is only listed; to copy it, add a destination' : undefined;
  }

  private afterFailure(exitCode: number, said: ByteString): ByteString | undefined {
    const { end, route } = this.transfer;
    const { remote, destination = '' } = route;
    const byShell = remote && !remote.daemon && !remote.connect;
    // As in `host:2222:/path`, or ssh's `-p 2222`, which leaves the number as a source.
    const hasPort =
      /^\d+:/.test(remote?.path ?? '') || (/^\d+$/.test(route.sources[0] ?? '') && /link_stat/.test(said));
    if (byShell && hasPort) return "to reach ssh on another port, add -e 'ssh -p PORT'";
    const known = BY_MESSAGE.find(([pattern]) => pattern.test(said))?.[1];
    if (known) return known;
    if (byShell && exitCode === NO_SUCH_COMMAND)
      return `install rsync or kitesync on the host, or give its path with --rsync-path. ${OR_SFTP}`;
    if (exitCode === SSH_FAILED && !this.hasAgreed) return `the login failed; first make ${loginOf(route)} work`;
    if (remote?.daemon?.tls === false && /\(0 bytes received/.test(said))
      return 'if the daemon speaks TLS, write the address with rsyncs://';
    // Behind a remote shell, rsync writes its errors past us.
    const isRefused = (exitCode === Exit.fileIo || exitCode === Exit.fileSelection) && !this.hasItems;
    if (byShell && remote.side === 'receiver' && isRefused && /[^/]\/+[^/]/.test(destination) && !end.settings.mkpath)
      return 'if a directory above the destination is missing, add --mkpath';
    return undefined;
  }
}

/** The long option that leaves this for a remote shell when it is typed with one dash, as `-delete` leaves `lete`. */
function withOneDash(rsh: ByteString | undefined): string | undefined {
  const rest = rsh?.split('=')[0];
  const names = rest ? OPTIONS.flatMap((option) => option.names) : [];
  return names.find((name) => /^[^e]*e(.+)/.exec(name)?.[1] === rest);
}

function loginOf({ from, to, remote }: Route): ByteString {
  const isOneHost = remote && !(from.server && to.server);
  return `ssh ${isOneHost ? shellQuote(`${remote.user ? `${remote.user}@` : ''}${remote.host}`) : 'HOST'} true`;
}
