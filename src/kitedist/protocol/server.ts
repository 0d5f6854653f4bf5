import { hostname } from 'node:os';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, ProtocolError, SyncError, UsageError } from '../../engine/core/errors.ts';
import { rewording } from '../../engine/core/failures.ts';
import type { Link } from '../../engine/core/link.ts';
import { PERMISSION_BITS } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { eventuallyTolerating, failedWith } from '../../engine/storage/error.ts';
import { Connection, ConnectionClosed } from '../../engine/transfer/connection/connection.ts';
import { replaceAtomically } from '../../engine/transfer/receiver/write/temporary.ts';
import { converse } from '../../engine/transport/converse.ts';
import { checkLogFile, type Facilities, parseRemoteFacilities, record } from '../messages.ts';
import { exported, FILES_TOO_LONG, isExportable } from '../transports/shell-text.ts';
import { type FileHeader, ServerFiles } from './files.ts';
import { type RdistSession, receiveDirectory, receiveFile, receiveSymlink } from './receiving.ts';
import { Bit, decodeName, encodeName, Reply, readRecord, spellingOf, VERSION, writeRecord } from './records.ts';

const FILE_HEADER = /^([0-7]+) ([0-7]+) (\d{1,15}) (-?\d{1,15}) -?\d+ ([^ ]+) ([^ ]+) (.*)$/s;
const MAX_DEPTH = 2048;
const MAX_FILES_BYTES = 64 * 1024 * 1024;

/** A command that cannot be understood. The connection goes on. */
class BadCommand extends Error {}

/** An rdistd. Like rdist's own, it does whatever its client asks that its user may do. */
export class RdistServer implements RdistSession {
  readonly connection = new Connection(this.link, this.runtime.signal);
  readonly files = new ServerFiles(this.runtime, (text) => this.answer(Reply.note, text));
  private readonly name = fromText(hostname()).split('.')[0];
  /** The base path at each depth. At depth 0 a command acts on the base itself. */
  private bases: ByteString[] = [];
  private bits = 0;
  private subject: ByteString = '';
  private facilities: Facilities = {};
  private hasFailed = false;
  /** A client that probed for OpenBSD's dialect also allows for its quirks: a raw base, and encoded commands. */
  private wasProbed = false;
  /** What its names have shown of a client that has not said how it spells them. The first telling name decides. */
  private spelling: 'raw' | 'encoded' | undefined;

  constructor(
    private readonly link: Link,
    private readonly runtime: Runtime,
    private isOpenbsd: boolean,
  ) {}

  async run(): Promise<number> {
    const { connection } = this;
    try {
      writeRecord(connection, 'V');
      const { type, text } = await readRecord(connection);
      if (type + text !== `V${VERSION}`) throw new ProtocolError(`only protocol ${VERSION} is spoken`);
      this.answer(Reply.ack);
      for (let next = await readRecord(connection); next.type !== Reply.fatal; next = await readRecord(connection)) {
        await this.execute(next.type, next.text).catch((error) => this.decline(error));
      }
    } catch (error) {
      if (!(error instanceof ConnectionClosed)) this.answer(Reply.fatal, `REMOTE ERROR: ${asSyncError(error).message}`);
    }
    await connection.drain().catch((error) => {
      // The client need not wait for our last words.
      if (!(error instanceof SyncError)) throw error;
    });
    return this.hasFailed ? Exit.syntax : Exit.ok;
  }

  readonly answer = (type: string, text?: ByteString): void => {
    const isError = type === Reply.error || type === Reply.fatal;
    this.hasFailed ||= isError && text !== undefined;
    if (text) record(this.facilities, 'rdistd', isError ? 'nerror' : type === Reply.note ? 'notice' : 'change', text);
    writeRecord(this.connection, type, text && `${this.name}: ${text}`);
  };

  decode(text: ByteString): ByteString {
    this.spelling ??= spellingOf(text);
    const isEncoded =
      this.isOpenbsd || this.wasProbed || (this.spelling === 'encoded' && spellingOf(text) === 'encoded');
    const refusal = ({ message }: Error) => new BadCommand(message);
    return isEncoded ? rewording(() => decodeName(text), refusal) : text;
  }

  private decline(error: unknown): void {
    if (!failedWith(error) && !(error instanceof BadCommand)) throw error;
    const cause = failedWith(error) ? `${this.subject}: ${error.description}` : error.message;
    this.answer(Reply.error, `REMOTE ERROR: ${cause}`);
  }

  private async execute(type: string, text: ByteString): Promise<void> {
    if (type === Reply.error) return;
    if (type === 'Q') return this.query(this.pathOf(text));
    if (type === 'R' || type === 'K' || type === 'D') return this.receive(type, text);
    if (type === 'C') return this.clean(text === '1');
    if (type === 'S') return this.runCommand(this.wasProbed ? this.decode(text) : text);
    if (type === 's') return this.runForFiles();
    if (type === 'c') this.configure(text.charAt(0), text.slice(1));
    else if (type === 't' || type === 'T') this.setBase(text, type === 'T');
    else if (type === 'k') await this.makeHardLink(text);
    else if (type === 'M') await this.setAccess(text);
    else if (type === 'E' && this.bases.length > 1) this.bases.pop();
    else throw new BadCommand(type === 'E' ? "Too many END's" : `unknown command "${type}"`);
    this.answer(Reply.ack);
  }

  private configure(letter: string, value: ByteString): void {
    const { files } = this;
    if (letter === 's' || letter === 'f') files.least[letter === 's' ? 'kibibytes' : 'inodes'] = Number(value) || 0;
    else if (letter === 'o' || letter === 'g') files.defaults[letter === 'o' ? 'owner' : 'group'] = value;
    else if (letter === 'L') {
      const facilities = parseRemoteFacilities(value);
      checkLogFile(facilities);
      this.facilities = facilities;
    } else if (letter !== 'H') this.answer(Reply.note, `Unknown config command "${letter}".`);
    // Only OpenBSD's client has these two settings.
    this.isOpenbsd ||= letter === 'o' || letter === 'g';
    this.wasProbed ||= letter + value === 'obin';
  }

  private setBase(text: ByteString, entered: boolean): void {
    const [, bits = '', spelled = ''] = match(/^([0-7]+) (.+)$/s, text);
    const base = this.expand(this.wasProbed ? spelled : this.decode(spelled));
    this.bits = Number.parseInt(bits, 8);
    this.bases = entered ? [base, base] : [base];
  }

  private expand(path: ByteString): ByteString {
    const { env, storage } = this.runtime;
    return path.replace(/^~([^/]*)/, (_, user) => {
      const home = user === '' ? (env.HOME ?? '.') : storage.accounts.homeOf(user);
      if (home === undefined) throw new BadCommand(`${user}: unknown user name`);
      return home;
    });
  }

  private pathOf(name: ByteString): ByteString {
    const base = this.bases.at(-1);
    if (base === undefined) throw new BadCommand('no target has been set');
    this.subject = this.bases.length > 1 ? joinPath(base, this.decode(name)) : base;
    return this.subject;
  }

  private async query(path: ByteString): Promise<void> {
    const look = () => this.files.at(path, false, (location, stat) => this.files.describe(location, stat, this.bits));
    const [type, text] = (await eventuallyTolerating(look, 'ENOENT', 'ENOTDIR')) ?? ['N'];
    writeRecord(this.connection, type, text);
  }

  private async receive(type: 'R' | 'K' | 'D', text: ByteString): Promise<void> {
    const [, bits, mode, size, mtime, owner, group, name] = match(FILE_HEADER, text);
    const header = this.headerOf([bits, mode, owner, group, name]);
    if (type === 'K') return receiveSymlink(this, header);
    if (type === 'R') {
      await receiveFile(this, header, Number(size), Number(mtime));
      if (!(header.bits & (Bit.verify | Bit.compare)))
        record(this.facilities, 'rdistd', 'change', `${header.path}: updated`);
      return;
    }
    if (this.bases.length > MAX_DEPTH) throw new BadCommand('too many directory levels');
    await this.files.at(header.path, !(header.bits & Bit.verify), (location, stat) =>
      receiveDirectory(this, header, location, stat),
    );
    this.bases.push(header.path);
    this.answer(Reply.ack);
  }

  private headerOf([bits = '', mode = '', owner = '', group = '', name = '']: (ByteString | undefined)[]): FileHeader {
    const permissions = Number.parseInt(mode, 8) & PERMISSION_BITS;
    return { bits: Number.parseInt(bits, 8), mode: permissions, owner, group, path: this.pathOf(name) };
  }

  private setAccess(text: ByteString): Promise<void> {
    const header = this.headerOf(match(/^([0-7]+) ([0-7]+) ([^ ]+) ([^ ]+) (.*)$/s, text).slice(1));
    return this.files.at(header.path, false, ({ directory, name }) => {
      if (!(header.bits & Bit.verify)) this.files.setAccess(directory.inode(name), header);
    });
  }

  private async makeHardLink(text: ByteString): Promise<void> {
    const { files } = this;
    const [, bits = '', existing = '', last = ''] = match(/^([0-7]+) ([^ ]+) (.*)$/s, text);
    if (Number.parseInt(bits, 8) & Bit.verify) return;
    await files.at(this.pathOf(last), true, (to, stat) =>
      files.at(this.expand(this.decode(existing)), false, (from) => {
        files.clearName(to, stat, 0);
        replaceAtomically(to.directory, to.name, (hidden) =>
          to.directory.makeHardLink(hidden, from.directory, from.name),
        );
      }),
    );
  }

  private async clean(verifies: boolean): Promise<void> {
    const { connection, files } = this;
    const path = this.pathOf('');
    const offer = files.at(`${path}/.`, false, async ({ directory }) => {
      // A client that may decode must not be asked about a name that it could take for another.
      const unfit = this.spelling === 'encoded' ? /[\n\\]/ : /\n/;
      const names = directory.list().filter((name) => this.isOpenbsd || this.wasProbed || !unfit.test(name));
      this.answer(Reply.ack);
      for (const name of names) {
        writeRecord(connection, 'Q', this.isOpenbsd || this.wasProbed ? encodeName(name) : name);
        if ((await readRecord(connection)).type !== 'Y') continue;
        this.subject = joinPath(path, name);
        try {
          if (verifies) this.answer(Reply.log, `${this.subject}: need to remove`);
          else files.remove(directory, name, this.subject);
        } catch (error) {
          this.decline(error);
        }
      }
    });
    await offer.catch((error) => this.decline(error));
    this.answer('E');
    await readRecord(connection);
  }

  private async runCommand(script: ByteString): Promise<void> {
    this.connection.flush();
    const { status, lines, errors } = await converse(['/bin/sh'], `{\n${script}\n} </dev/null 2>&1\n`, this.runtime, 0);
    for (const line of [...lines, ...errors]) writeRecord(this.connection, Reply.log, line);
    if (status !== 0) throw new BadCommand(`shell returned ${status << 8}`);
    this.answer(Reply.ack);
  }

  private async runForFiles(): Promise<void> {
    let list = '';
    for (this.answer(Reply.ack); ; this.answer(Reply.ack)) {
      const { type, text } = await readRecord(this.connection);
      if (type === 'C') {
        const FILES = shellQuote(list.slice(1));
        if (!isExportable(FILES)) writeRecord(this.connection, Reply.log, FILES_TOO_LONG);
        return this.runCommand(exported({ FILES }) + text);
      }
      if (type !== 'F' || list.length > MAX_FILES_BYTES)
        throw new UsageError('a cmdspecial has no command, or too many files');
      list += `:${text}`;
    }
  }
}

function match(pattern: RegExp, text: ByteString): RegExpExecArray {
  const found = pattern.exec(text);
  if (!found) throw new BadCommand(`a malformed record: "${text.slice(0, 100)}"`);
  return found;
}
