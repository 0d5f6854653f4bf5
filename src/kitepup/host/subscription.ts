import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { parseLocation } from '../../engine/options/location.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { RepositoryClient } from '../client.ts';
import { Catalog } from '../formats/catalog.ts';
import { headOf } from '../formats/chain.ts';
import { decode, encode, FORMAT, isName, PackageError, sha256Of } from '../formats/document.ts';
import { addressOf, type Invocation, isPasswordOption, readAnchor, urlOf } from '../options.ts';
import { findCatalog, findCatalogUnsigned, type MetadataReader } from '../trust.ts';
import { FILES, SourceRecord, STATE_PATH } from './records.ts';

interface Subscriber {
  readonly invocation: Invocation;
  readonly scratch: Directory;
  readRecord(name: string): Buffer | undefined;
  writeRecord(name: string, bytes: Buffer): void;
}

/** A host's tie to its repository: what it remembers of that, and what the options of this command change. */
export class Subscription {
  private opened:
    | { readonly record: SourceRecord; readonly source: RepositoryClient; readonly isSameTrust: boolean }
    | undefined;
  private catalogBytes: Buffer | undefined;
  private fetched: Catalog | undefined;

  constructor(private readonly host: Subscriber) {}

  get record(): SourceRecord {
    return this.open().record;
  }

  get source(): RepositoryClient {
    return this.open().source;
  }

  get bytesReceived(): number {
    return this.opened?.source.bytesReceived ?? 0;
  }

  /** The one that this command fetched, or else the last that the host accepted. */
  get catalog(): Catalog | undefined {
    const bytes = this.fetched ? undefined : this.host.readRecord(FILES.catalog);
    return bytes ? Catalog.decode(bytes) : this.fetched;
  }

  /** Known even if the host has no usable source. A report goes the way of the downloads, where that fits it. */
  get reporting(): Pick<SourceRecord, 'report' | 'hostname'> {
    const { options } = this.host.invocation;
    const stored = this.stored();
    const hostname = (options.hostname ?? stored?.hostname) || undefined;
    if (!options.report) return { hostname, report: options.report === undefined ? stored?.report : undefined };
    const url = urlOf(options.report);
    const [to, from] = [url, options.from ?? stored?.url ?? ''].map(parseLocation);
    const isSameDaemon = from?.daemon && from.host === to?.host;
    const isGiven = options.transport.length > 0;
    const fits = (option: ByteString) =>
      to?.daemon ? isSameDaemon || (isGiven && isPasswordOption(option)) : to && !isPasswordOption(option);
    const earlier = stored?.report?.url === url ? stored.report : stored;
    return {
      hostname,
      report: { url, options: (isGiven ? options.transport : (earlier?.options ?? [])).filter(fits) },
    };
  }

  async fetchCatalog(): Promise<Catalog> {
    const { record, source, isSameTrust } = this.open();
    const read: MetadataReader = (name, limit) => source.metadata(name, limit);
    const pointer = await (record.trusted
      ? findCatalog(read, record.trusted, source)
      : findCatalogUnsigned(read)
    ).finally(() => {
      // A key that has been revoked stays so, whatever becomes of this run.
      const stored = this.stored();
      if (stored && isSameTrust) this.write({ ...stored, trusted: record.trusted });
    });
    const earlier = isSameTrust ? this.host.readRecord(FILES.catalog) : undefined;
    this.catalogBytes = await source.document(pointer, 'the catalog', earlier);
    const catalog = Catalog.decode(this.catalogBytes);
    const seen = earlier && !earlier.equals(this.catalogBytes) ? Catalog.decode(earlier).log : [];
    if (headOf(catalog.log.slice(0, seen.length)) !== headOf(seen)) {
      throw new PackageError('the publish log is older than the one that this host has seen, or has been rewritten');
    }
    this.fetched = catalog;
    return catalog;
  }

  /** Call when the run can no longer be refused. */
  remember(): void {
    if (this.catalogBytes) this.host.writeRecord(FILES.catalog, this.catalogBytes);
    this.write(this.record);
  }

  private write(record: SourceRecord): void {
    this.host.writeRecord(FILES.source, encode({ format: FORMAT, ...record }));
  }

  private stored(): SourceRecord | undefined {
    const bytes = this.host.readRecord(FILES.source);
    return bytes && decode(bytes, SourceRecord, `/${STATE_PATH}/${FILES.source}`);
  }

  private open(): NonNullable<Subscription['opened']> {
    if (this.opened) return this.opened;
    const { options, runtime } = this.host.invocation;
    const stored = this.stored();
    const address = addressOf(options) ?? stored;
    if (!address) throw new UsageError('this host has no source yet; give --from URL and --trust root.json');
    const anchor = readAnchor(options, runtime);
    const unsigned = options.unsigned ?? (anchor === undefined && stored !== undefined && !stored.trusted);
    // An anchor that has been given before must not undo what the host has learned since.
    const isKnown =
      anchor === undefined || (stored?.trusted !== undefined && stored.anchor === sha256Of(toBuffer(anchor)));
    const trusted = isKnown ? stored?.trusted : { ...stored?.trusted, 'root.json': anchor };
    if (!unsigned && !trusted)
      throw new UsageError('signatures are checked, so this needs --trust root.json; to go without, --no-signatures');
    const profile = (options.profile ?? stored?.profile) || undefined;
    if (profile !== undefined && !isName(profile)) throw new UsageError(`--profile ${profile}: that is not a name`);
    const record = {
      url: address.url,
      options: [...address.options],
      trusted: unsigned ? undefined : trusted,
      anchor: anchor === undefined ? stored?.anchor : sha256Of(toBuffer(anchor)),
      profile,
      allowScripts: options.allowScripts ?? stored?.allowScripts ?? false,
      ...this.reporting,
    };
    const isSameTrust = isKnown && unsigned === !stored?.trusted;
    this.opened = { record, source: new RepositoryClient(record, this.host.scratch, runtime), isSameTrust };
    return this.opened;
  }
}
