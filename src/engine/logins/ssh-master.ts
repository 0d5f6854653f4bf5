import { once } from 'node:events';
import { lstatSync, mkdtempSync, rmSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { tmpdir } from 'node:os';

/** How long a master lasts once nothing is connected to it. */
const IDLE_SECONDS = 2;
/** A socket's path must be short, and ssh gives some characters a meaning. */
const FIT_DIRECTORY = /^\/[\w/.-]{1,50}$/;
/** Two messages of OpenSSH's PROTOCOL.mux, each after its length: hello in version 4, and a request to terminate. */
const FAREWELL = ['00000008', '00000001', '00000004', '00000008', '10000005', '00000000'].join('');

/**
 * The process that ssh leaves to carry a login's sessions. Our connection to its socket keeps it from being idle, so it
 * lasts as long as we need it, and ends by itself however we end.
 */
export class SshMaster {
  private connection: Socket | undefined;
  private readonly socket: string;

  private constructor(private readonly directory: string) {
    this.socket = `${directory}/ssh`;
  }

  /** Undefined if no temporary directory can be written. TMPDIR comes last, since not every disk holds sockets. */
  static prepare(): SshMaster | undefined {
    for (const parent of ['/tmp', '/dev/shm', tmpdir()].filter((path) => FIT_DIRECTORY.test(path))) {
      const directory = unlessUnusable(() => mkdtempSync(`${parent}/kitesync-`));
      if (directory) return new SshMaster(directory);
    }
    return undefined;
  }

  /** With these, a session logs in and leaves the master behind. */
  get founding(): string[] {
    return ['ControlMaster=auto', `ControlPath=${this.socket}`, `ControlPersist=${IDLE_SECONDS}`];
  }

  get joining(): string[] {
    return [`ControlPath=${this.socket}`];
  }

  get hasRun(): boolean {
    return this.connection !== undefined;
  }

  /** Gives whether a session can join it now. */
  hold(): boolean {
    // If the directory has been cleaned away, anyone may have made another of its name.
    const stat = unlessUnusable(() => lstatSync(this.socket));
    if (!stat || stat.uid !== process.geteuid?.()) return false;
    this.connection ??= connect(this.socket)
      .on('error', () => {})
      .resume();
    return !this.connection.destroyed;
  }

  /** Lets it end after its last session. */
  release(): void {
    this.connection?.destroy();
    unlessUnusable(() => rmSync(this.directory, { recursive: true, force: true }));
  }

  /** Ends it now, with its sessions. */
  async end(): Promise<void> {
    this.hold();
    const { connection } = this;
    if (connection && !connection.destroyed) {
      connection.setTimeout(IDLE_SECONDS * 1000, () => connection.destroy()).write(FAREWELL, 'hex');
      // It may as well hang up with a reset.
      await once(connection, 'close').catch(() => {});
    }
    this.release();
  }
}

function unlessUnusable<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (/^(ENOENT|ENOTDIR|EACCES|EPERM|EROFS|ENOSPC|EDQUOT|ERR_ACCESS_DENIED)$/.test(code)) return undefined;
    throw error;
  }
}
