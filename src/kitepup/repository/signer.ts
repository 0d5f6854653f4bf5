import { type Key, Metadata, MetaFile, Root, Snapshot, TargetFile, Targets, Timestamp } from '@tufjs/models';
import { CATALOG_TARGET, Catalog, type UnsignedEntry } from '../formats/catalog.ts';
import { PackageError, sha256Of } from '../formats/document.ts';
import { type CatalogLead, ROLES, type Role, TIMESTAMP } from '../formats/metadata.ts';
import { isSignedUnder, parseMetadata, type Signed } from '../trust/signed.ts';
import type { Keyring } from './keys.ts';
import type { RepositoryStore } from './store.ts';

const DAY = 86_400_000;
const DAYS = { root: 3650, targets: 365, snapshot: 365 } as const;
/** Metadata is renewed this long before it could expire ahead of the timestamp. */
const MARGIN_DAYS = 60;

const bytesOf = (metadata: Signed) => Buffer.from(`${JSON.stringify(metadata.toJSON(), null, 1)}\n`);
const headerOf = (earlier: Signed | undefined, days: number) => ({
  version: (earlier?.signed.version ?? 0) + 1,
  specVersion: '1.0.31',
  expires: new Date(Date.now() + days * DAY).toISOString().replace(/\.\d+/, ''),
});

/**
 * The gold server's side of The Update Framework. Every file but timestamp.json has its version in its name, and that
 * one is replaced last, so the repository is valid wherever a run is cut short.
 */
export class MetadataSigner {
  catalog = new Catalog();
  private root!: Metadata<Root>;
  private targets: Metadata<Targets> | undefined;
  private snapshot: Metadata<Snapshot> | undefined;
  private timestamp: Metadata<Timestamp> | undefined;

  /** `days` is the life of a timestamp. */
  constructor(
    private readonly store: RepositoryStore,
    private readonly keys: Keyring,
    private readonly days: number,
  ) {}

  /** Finishes a first run that was cut short, or else makes the keys. */
  create(): void {
    const anchor = this.keys.readAnchor();
    if (!anchor) this.writeRoot((role) => [this.keys.generate(role)]);
    else if (this.store.readMetadata('1.root.json')?.equals(anchor))
      this.root = parseMetadata('root', anchor, 'root.json');
    else throw new PackageError(`${this.keys.directory.path} has the keys of a repository already`);
    this.commit();
  }

  /** Nothing is signed anew that our own keys did not sign before. Having expired is no fault here. */
  async load(): Promise<CatalogLead> {
    const anchor = this.keys.readAnchor();
    if (!anchor) throw new PackageError(`${this.keys.directory.path} has no root.json`);
    this.root = parseMetadata('root', anchor, `${this.keys.directory.path}/root.json`);
    for (let name = this.nextRootName; this.store.readMetadata(name); name = this.nextRootName) {
      this.root = this.parse('root', name);
      if (this.store.writes) this.keys.writeAnchor(bytesOf(this.root));
    }
    this.timestamp = this.parse('timestamp', TIMESTAMP);
    this.snapshot = this.parse('snapshot', `${this.timestamp.signed.snapshotMeta.version}.snapshot.json`);
    this.targets = this.parse('targets', `${this.snapshot.signed.meta['targets.json']?.version}.targets.json`);
    const lead = await this.store.findCatalog();
    this.catalog = Catalog.decode(this.store.readObject(lead.pointer));
    return lead;
  }

  /** Whether a rotation was cut short, so that the old keys still hold. */
  get isRotating(): boolean {
    return ROLES.some((role) => this.keysOf(role).length > 1);
  }

  get hasEveryKey(): boolean {
    return ROLES.every((role) => this.keys.has(role, this.keyOf(role).keyID));
  }

  record(entry: UnsignedEntry): void {
    this.catalog.add(entry, this.keyOf('targets').keyID);
  }

  /** Signs the catalog as it now is. */
  commit(): void {
    const { sha256, size } = this.store.addBytes(this.catalog.encode());
    const targets = new Targets(headerOf(this.targets, this.lifeOf('targets')));
    targets.addTarget(new TargetFile({ path: CATALOG_TARGET, length: size, hashes: { sha256 } }));
    this.store.sync();
    this.targets = this.write('targets', targets);
    this.writeSnapshot();
    this.store.conclude(this.catalog, targets.version, this.snapshot?.signed.version ?? 0);
  }

  /** Renews the timestamp, and whatever else would soon expire. Only the keys for those are needed. */
  refresh(): void {
    const isDue = (metadata?: Signed) =>
      metadata?.signed.isExpired(new Date(Date.now() + (this.days + MARGIN_DAYS) * DAY));
    if (isDue(this.root)) this.writeRoot((role) => this.keysOf(role));
    if (isDue(this.targets)) this.commit();
    else if (isDue(this.snapshot)) this.writeSnapshot();
    else this.writeTimestamp();
  }

  /** One root adds the new keys, and only when they have signed does a second drop the old. */
  rotate(roles: readonly Role[]): void {
    const added = (role: Role) => (roles.includes(role) ? [this.keys.generate(role)] : []);
    this.writeRoot((role) => [...this.keysOf(role), ...added(role)]);
    this.finishRotation();
  }

  finishRotation(): void {
    for (const name of ROLES) if (this.keysOf(name).length > 1) this.record({ action: 'rotate', name });
    this.commit();
    this.writeRoot((role) => [this.keyOf(role)]);
  }

  private get nextRootName(): string {
    return `${this.root.signed.version + 1}.root.json`;
  }

  private lifeOf(role: keyof typeof DAYS): number {
    return Math.max(DAYS[role], this.days + 2 * MARGIN_DAYS);
  }

  private keysOf(role: Role): Key[] {
    const { roles, keys } = this.root.signed;
    return roles[role]?.keyIDs.flatMap((id) => keys[id] ?? []) ?? [];
  }

  /** The newest. */
  private keyOf(role: Role): Key {
    return this.keysOf(role).at(-1) as Key;
  }

  private writeRoot(keysOf: (role: Role) => Key[]): void {
    const earlier: Metadata<Root> | undefined = this.root;
    const root = new Metadata(new Root({ ...headerOf(earlier, this.lifeOf('root')), consistentSnapshot: true }));
    for (const role of ROLES) for (const key of keysOf(role)) root.signed.addKey(key, role);
    if (earlier) this.keys.sign(root, 'root', this.keyOf('root').keyID);
    this.root = root;
    this.keys.sign(root, 'root', this.keyOf('root').keyID);
    this.store.writeMetadata(`${root.signed.version}.root.json`, bytesOf(root));
    if (this.store.writes) this.keys.writeAnchor(bytesOf(root));
  }

  private writeSnapshot(): void {
    const meta = { 'targets.json': this.listing('targets', this.targets) };
    this.snapshot = this.write('snapshot', new Snapshot({ ...headerOf(this.snapshot, this.lifeOf('snapshot')), meta }));
    this.writeTimestamp();
  }

  private writeTimestamp(): void {
    const snapshotMeta = this.listing('snapshot', this.snapshot);
    this.timestamp = this.write('timestamp', new Timestamp({ ...headerOf(this.timestamp, this.days), snapshotMeta }));
  }

  private listing(role: Role, metadata: Signed | undefined): MetaFile {
    const version = metadata?.signed.version ?? 0;
    const bytes = this.store.readMetadata(`${version}.${role}.json`) ?? Buffer.alloc(0);
    return new MetaFile({ version, length: bytes.length, hashes: { sha256: sha256Of(bytes) } });
  }

  private write<Content extends Targets | Snapshot | Timestamp>(role: Role, signed: Content): Metadata<Content> {
    const metadata = new Metadata(signed);
    this.keys.sign(metadata, role, this.keyOf(role).keyID);
    this.store.writeMetadata(role === 'timestamp' ? TIMESTAMP : `${signed.version}.${role}.json`, bytesOf(metadata));
    return metadata;
  }

  private parse<Kind extends Role>(role: Kind, name: string): Signed<Kind> {
    const bytes = this.store.readMetadata(name);
    if (!bytes) throw new PackageError(`the repository lacks metadata/${name}`);
    const metadata = parseMetadata(role, bytes, name);
    if (!isSignedUnder(this.root, metadata))
      throw new PackageError(`${name} is damaged, or these are not this repository's keys`);
    return metadata;
  }
}
