import type { ByteString } from '../core/bytes.ts';
import { keepLatest } from '../core/once.ts';
import type { Stat } from '../storage/storage.ts';
import { type Database, TABLES } from './database.ts';

/** The numbers of the `sum_type` column. Those up to 5 are rsyncdb's. */
const SUM_TYPES: Partial<Record<string, number>> = { md4: 4, md5: 5, xxh64: 6, xxh3: 7, xxh128: 8, sha1: 9 };
export const ALGORITHMS = Object.keys(SUM_TYPES);
/** A directory's files mostly have neighbouring inodes, so rows are read this many inodes at a time. */
const PAGE_BITS = 10n;
const PAGE_MASK = (1n << PAGE_BITS) - 1n;
const MAX_PAGES = 256;

/** What is stored for a file. */
export interface StoredSum {
  readonly sum: ByteString;
  /** The file has not changed since. */
  readonly isCurrent: boolean;
  /** At most its ctime has moved, as a new hard link moves it, so other content would be damage. */
  readonly shouldHold: boolean;
}

/** Each row is its size, mtime, ctime and sum, at its inode's place in the page. */
type Page = (string | undefined)[];

/** The sums of one algorithm on one disk. */
export class SumTable {
  /** Its ctimes have nanoseconds. */
  readonly isPrecise: boolean;
  private readonly table: string;
  private readonly pages = new Map<bigint, Page>();
  private pending: string[] = [];

  private constructor(
    private readonly database: Database,
    private readonly disk: number,
    private readonly type: number,
    private readonly isLax: boolean,
  ) {
    this.isPrecise = type > 5;
    this.table = this.isPrecise ? TABLES.kitesync : TABLES.rsyncdb;
  }

  /** Undefined if the database has no place for that disk or algorithm. With `isLax`, ctimes do not count. */
  static of(database: Database, disk: number | undefined, algorithm: string, isLax: boolean): SumTable | undefined {
    const type = SUM_TYPES[algorithm];
    if (disk === undefined || type === undefined) return undefined;
    return type <= 5 || database.hasOwnTables ? new SumTable(database, disk, type, isLax) : undefined;
  }

  get unsaved(): number {
    return this.pending.length;
  }

  /** Whether a stamp can show that this file is unchanged. */
  trusts(stat: Stat): boolean {
    return this.isLax || !stat.lacksCtime;
  }

  /** Gives a promise only when the database has to be asked. */
  find(stat: Stat): StoredSum | undefined | Promise<StoredSum | undefined> {
    const number = stat.inode >> PAGE_BITS;
    const page = this.pages.get(number);
    return page ? this.findIn(page, stat) : this.load(number).then((loaded) => this.findIn(loaded, stat));
  }

  add(stat: Stat, sum: ByteString): void {
    const { size, mtime, inode } = stat;
    const [ctime, hex] = [this.ctimeOf(stat), Buffer.from(sum, 'latin1').toString('hex')];
    const page = this.pages.get(inode >> PAGE_BITS);
    if (page) page[Number(inode & PAGE_MASK)] = `${size} ${mtime} ${ctime} ${hex}`;
    this.pending.push(`(${this.disk},${this.database.stored(inode)},${size},${mtime},${ctime},${this.type},x'${hex}')`);
  }

  async save(): Promise<void> {
    const rows = this.pending;
    this.pending = [];
    const columns = '(disk_id, ino, size, mtime, ctime, sum_type, checksum)';
    if (rows.length > 0) await this.database.query(`REPLACE INTO ${this.table} ${columns} VALUES ${rows}`);
  }

  private ctimeOf({ ctime, ctimeNanos }: Stat): string {
    return this.isPrecise && ctime > 0 ? `${ctime}${`${ctimeNanos}`.padStart(9, '0')}` : `${ctime}`;
  }

  private findIn(page: Page, stat: Stat): StoredSum | undefined {
    const row = page[Number(stat.inode & PAGE_MASK)];
    if (row === undefined) return undefined;
    const stamp = `${stat.size} ${stat.mtime} `;
    const isCurrent = this.trusts(stat) && row.startsWith(this.isLax ? stamp : `${stamp}${this.ctimeOf(stat)} `);
    // Stored mtimes are whole seconds, and do not show a second write within one.
    const isJustWritten = stat.ctime === stat.mtime && !stat.lacksCtime;
    const sum = Buffer.from(row.slice(row.lastIndexOf(' ') + 1), 'hex').toString('latin1');
    return { sum, isCurrent, shouldHold: isCurrent || (row.startsWith(stamp) && !isJustWritten) };
  }

  /** One string for the whole page is several times faster than the drivers' rows. */
  private async load(number: bigint): Promise<Page> {
    const first = this.database.stored(number << PAGE_BITS);
    const [[text] = []] = await this.database.query(
      `SELECT group_concat(concat_ws(' ', ino - (${first}), size, mtime, ctime, hex(checksum))) FROM ${this.table}
        WHERE disk_id = ${this.disk} AND ino BETWEEN ${first} AND ${first + PAGE_MASK} AND sum_type = ${this.type}`,
    );
    const page: Page = new Array(Number(PAGE_MASK) + 1);
    for (const row of text ? `${text}`.split(',') : [])
      page[Number.parseInt(row, 10)] = row.slice(row.indexOf(' ') + 1);
    return keepLatest(this.pages, number, page, MAX_PAGES);
  }
}
