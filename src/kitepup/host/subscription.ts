import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { parseLocation } from '../../engine/options/location.ts';
import { RepositoryClient } from '../client.ts';
import { Catalog } from '../formats/catalog.ts';
import { decode, encodeDocument, isName } from '../formats/document.ts';
import { addressOf, type Invocation, isPasswordOption, readAnchor, urlOf } from '../options.ts';
import type { Followed } from '../trust/follow.ts';
import { FILES, SourceRecord, STATE_PATH } from './records.ts';

interface Subscriber {
  readonly invocation: Invocation;
  readRecord(name: string): Buffer | undefined;
  writeRecord(name: string, bytes: Buffer): void;
}

/** A host's tie to its repository: what it remembers of that, and what the options of this command change. */
export class Subscription {
  private current: SourceRecord | undefined;
  private client: RepositoryClient | undefined;
  private fetched: Followed | undefined;

  constructor(private readonly host: Subscriber) {}

  get record(): SourceRecord {
    this.current ??= this.storedWithOptions();
    return this.current;
  }

  get source(): RepositoryClient {
    this.client ??= new RepositoryClient(this.record, this.host.invocation.runtime);
    return this.client;
  }

  get bytesReceived(): number {
    return this.client?.bytesReceived ?? 0;
  }

  /** The one that this command fetched, or else the last that the host accepted. */
  get catalog(): Catalog | undefined {
    const bytes = this.fetched ? undefined : this.host.readRecord(FILES.catalog);
    return bytes ? Catalog.decode(bytes) : this.fetched?.catalog;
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
    const { options, runtime } = this.host.invocation;
    const { record, source } = this;
    const stored = this.stored();
    const anchor = readAnchor(options, runtime);
    const { follow } = await import('../trust/follow.ts');
    this.fetched = await follow(source, {
      stored,
      seen: this.host.readRecord(FILES.catalog),
      anchor,
      unsigned: options.unsigned ?? (anchor === undefined && stored !== undefined && !stored.trusted),
      persist: (accepted) => stored && this.write({ ...stored, ...accepted }),
    });
    this.current = { ...record, ...this.fetched.trust };
    return this.fetched.catalog;
  }

  /** Call when the run can no longer be refused. */
  remember(): void {
    if (this.fetched) this.host.writeRecord(FILES.catalog, this.fetched.bytes);
    this.write(this.record);
  }

  private write(record: SourceRecord): void {
    this.host.writeRecord(FILES.source, encodeDocument(record));
  }

  private stored(): SourceRecord | undefined {
    const bytes = this.host.readRecord(FILES.source);
    return bytes && decode(bytes, SourceRecord, `/${STATE_PATH}/${FILES.source}`);
  }

  private storedWithOptions(): SourceRecord {
    const { options } = this.host.invocation;
    const stored = this.stored();
    const address = addressOf(options) ?? stored;
    if (!address) throw new UsageError('this host has no source yet; give --from URL and --trust root.json');
    const profile = (options.profile ?? stored?.profile) || undefined;
    if (profile !== undefined && !isName(profile)) throw new UsageError(`--profile ${profile}: that is not a name`);
    return {
      url: address.url,
      options: [...address.options],
      trusted: stored?.trusted,
      anchor: stored?.anchor,
      profile,
      allowScripts: options.allowScripts ?? stored?.allowScripts ?? false,
      declinesScripts: options.allowScripts === undefined ? stored?.declinesScripts : !options.allowScripts,
      ...this.reporting,
    };
  }
}
