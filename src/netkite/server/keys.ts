import { generateKeyPairSync, timingSafeEqual } from 'node:crypto';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { excepting } from '../../engine/core/failures.ts';
import { joinPath } from '../../engine/core/path.ts';
import { explaining, ifPresent, type StorageError, tolerating } from '../../engine/storage/error.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { encodeRecord, findDirectory, openDirectory, readRecord } from '../../installer/state.ts';
import { digestOf, fingerprintOf, formatToken, newSecret } from '../hello.ts';

const KEY = 'key';
const TOKEN = 'token';
const CLIENT_PREFIX = 'client-';
const CLIENT_FILE = /^client-[0-9a-f]{64}$/;
export const MAX_CLIENTS = 100_000;

/** Both in PEM. */
export type OwnKey = { readonly key: string; readonly cert: string };

/** A client that has joined. Its `id` is the SHA-256 of its credential, which the server does not keep. */
export interface Member {
  readonly id: string;
  readonly name: ByteString;
}

/** The server's key, its token and its members. Each is read when needed, so a change holds with no restart. */
export class ServerKeys {
  private readonly names = new Map<string, ByteString>();

  constructor(
    private readonly storage: Storage,
    private readonly path: ByteString,
  ) {}

  /** It is made if there is none. */
  async ownKey(): Promise<OwnKey> {
    const { key, cert } = this.read<OwnKey>(KEY) ?? this.createOnce(KEY, await makeKey());
    return { key, cert };
  }

  /** It is made if there is none, or with `replaces`. */
  async token(replaces: boolean): Promise<string> {
    const fingerprint = fingerprintOf((await this.ownKey()).cert);
    const fresh = { secret: newSecret() };
    if (replaces) this.using((directory) => put(directory, TOKEN, fresh));
    return formatToken({
      fingerprint,
      secret: (this.read<typeof fresh>(TOKEN) ?? this.createOnce(TOKEN, fresh)).secret,
    });
  }

  isTokenSecret(secret: string): boolean {
    const wanted = this.read<{ secret: string }>(TOKEN)?.secret;
    return wanted !== undefined && timingSafeEqual(toBuffer(digestOf(secret)), toBuffer(digestOf(wanted)));
  }

  memberWith(credential: string): Member | undefined {
    const id = digestOf(credential);
    const record = this.read<Pick<Member, 'name'>>(CLIENT_PREFIX + id);
    return record && { id, name: record.name };
  }

  /** A name that is taken gets a number, so that no client can pass for another. */
  addMember(credential: string, wanted: ByteString): Member {
    const taken = new Set(this.members().map(({ name }) => name));
    if (taken.size >= MAX_CLIENTS) throw new SyncError(Exit.fileIo, `there are ${MAX_CLIENTS} clients already`);
    let name = wanted;
    for (let number = 2; taken.has(name); number++) name = `${wanted}-${number}`;
    const id = digestOf(credential);
    this.using((directory) => put(directory, CLIENT_PREFIX + id, { name }));
    return { id, name };
  }

  members(): Member[] {
    const directory = findDirectory(this.storage, this.path);
    if (!directory) return [];
    return closing(directory, () =>
      directory
        .list()
        .filter((file) => CLIENT_FILE.test(file))
        .map((file) => ({ id: file.slice(CLIENT_PREFIX.length), name: this.nameIn(directory, file) })),
    );
  }

  revoke({ id }: Member): void {
    this.using((directory) => {
      ifPresent(() => directory.removeFile(CLIENT_PREFIX + id));
      directory.sync(false);
    });
  }

  /** A file that is damaged goes by its own name, so that it stops no one else and can be forgotten. */
  private nameIn(directory: Directory, file: ByteString): ByteString {
    const name =
      this.names.get(file) ?? excepting(SyncError, () => readRecord<Pick<Member, 'name'>>(directory, file))?.name;
    if (name !== undefined) this.names.set(file, name);
    return name ?? file;
  }

  private read<Fields>(name: ByteString): Fields | undefined {
    return this.within(findDirectory(this.storage, this.path), `read ${joinPath(this.path, name)}`, (directory) => {
      if ((directory.stat(name)?.mode ?? 0) & 0o077 || (directory.stat('.')?.mode ?? 0) & 0o022)
        throw new SyncError(Exit.fileIo, `${this.path} is open to other users; run "chmod -R go= ${this.path}"`);
      return readRecord<Fields>(directory, name);
    });
  }

  /** A server and `--token` may start together. The first to link its file wins, and both go on with that one. */
  private createOnce<Fields extends object>(name: ByteString, fields: Fields): Fields {
    this.using((directory) => {
      const own = `${name}.${newSecret()}`;
      put(directory, own, fields);
      try {
        tolerating(() => directory.makeHardLink(name, directory, own), 'EEXIST');
      } finally {
        directory.removeFile(own);
      }
      directory.sync(false);
    });
    return this.read<Fields>(name) ?? fields;
  }

  private using(work: (directory: Directory) => void): void {
    this.within(openDirectory(this.storage, this.path, true), `write in ${this.path}`, (directory) => {
      if (directory.list().length === 0) directory.inode('.').setMode(0o700);
      keepOutOfGit(directory);
      work(directory);
    });
  }

  private within<T>(directory: Directory | undefined, action: ByteString, work: (directory: Directory) => T) {
    const refusal = ({ description }: StorageError) =>
      new SyncError(Exit.fileIo, `cannot ${action}: ${description}; be the server's user, or set keys_path`);
    return directory && closing(directory, () => explaining(() => work(directory), refusal));
  }
}

/** The root is often kept in git. */
export function keepOutOfGit(directory: Directory): void {
  if (directory.stat('.gitignore')) return;
  const file = tolerating(() => directory.createFile('.gitignore', 0o644), 'EEXIST');
  if (file) closing(file, () => file.write(toBuffer('*\n'), 0, 2, 0));
}

/** What root writes for a server that runs as another user is that user's. */
function put(directory: Directory, name: ByteString, fields: object): void {
  writeWhole(directory, name, encodeRecord(fields), { sync: true });
  const owner = directory.stat('.')?.uid;
  if (owner !== undefined && owner !== directory.stat(name)?.uid) directory.inode(name).setOwner(owner, -1);
}

/** Clients go by the key alone, so the certificate's name and dates mean nothing. */
async function makeKey(): Promise<OwnKey> {
  const { pki, md } = (await import('node-forge')).default;
  const { publicKey, privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 3072,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const certificate = pki.createCertificate();
  const name = [{ name: 'commonName', value: 'netkite' }];
  certificate.serialNumber = '01';
  certificate.validity.notAfter = new Date('9999-12-31T23:59:59Z');
  certificate.publicKey = pki.publicKeyFromPem(publicKey);
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.sign(pki.privateKeyFromPem(privateKey), md.sha256.create());
  return { key: privateKey, cert: pki.certificateToPem(certificate) };
}
