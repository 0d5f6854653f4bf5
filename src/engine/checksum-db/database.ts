import { appendFileSync } from 'node:fs';
import { fromText } from '../core/bytes.ts';
import { secondsNow } from '../core/clock.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { reasonOf } from '../sys/errno.ts';
import type { DatabaseConfig } from './config.ts';
import { openMysql, openSqlite, type SqlDriver, type SqlRow } from './drivers.ts';

const FORMAT = 1;
const NOT_OURS =
  /no such table|readonly database|^ER_(NO_SUCH_TABLE|TABLEACCESS_DENIED_ERROR|OPTION_PREVENTS_STATEMENT) /;
/** By default MySQL takes names that differ in case or accents for one, and may hold only Latin letters. */
const EXACT_NAME = 'mount_uniq varchar(128) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin';

/** rsyncdb's table of MD4 and MD5 sums, and ours for the rest. They have the same columns, but that our ctime is in nanoseconds. */
export const TABLES = { rsyncdb: 'inode_map', kitesync: 'kitesync_sums' } as const;

/** A checksum database. Every failure is a `SyncError` that names it. */
export class Database {
  /** False where it is rsyncdb's, and we may not add to it. */
  hasOwnTables = false;
  private driver!: SqlDriver;
  private readonly unsigned = this.config.type === 'mysql' ? ' unsigned' : '';

  private constructor(
    readonly config: DatabaseConfig,
    private readonly onlyReads: boolean,
  ) {}

  /** To `init` makes its tables anew, and to `read` refuses every change. */
  static async open(config: DatabaseConfig, purpose: 'read' | 'write' | 'init' = 'write'): Promise<Database> {
    const empties = purpose === 'init';
    const database = new Database(config, purpose === 'read');
    database.driver = await database.guard(
      (config.type === 'mysql' ? openMysql : openSqlite)(config, empties, database.onlyReads),
    );
    try {
      if (empties) await database.createTables();
      await database.query(`SELECT 1 FROM disk, ${TABLES.rsyncdb} LIMIT 1`);
      await database.findOwnTables();
      return database;
    } catch (error) {
      await Promise.allSettled([database.close()]);
      throw error;
    }
  }

  get tables(): string[] {
    return this.hasOwnTables ? Object.values(TABLES) : [TABLES.rsyncdb];
  }

  query(sql: string, values?: readonly string[]): Promise<SqlRow[]> {
    const isRefused = this.onlyReads && !sql.startsWith('SELECT');
    return this.guard(
      isRefused ? Promise.reject(new Error('it is open only for reading')) : this.driver.query(sql, values),
    );
  }

  /** The id of each of this host's mounted disks, by its device number. */
  async mountedDisks(): Promise<Map<number, number>> {
    const rows = await this.query('SELECT devno, disk_id FROM disk WHERE host = ? AND devno != 0', [
      this.config.thisHost,
    ]);
    return new Map(rows.map(([device, id]) => [Number(device), Number(id)]));
  }

  /** Adds one of this host's disks. A table that rsyncdb or an earlier release made is widened if the name needs that. */
  async addDisk(name: string, device: number): Promise<void> {
    const sql = `INSERT INTO disk (host, mount_uniq, devno, last_seen) VALUES (?, ?, ${device}, ${secondsNow()})`;
    const insert = () => this.driver.query(sql, [this.config.thisHost, name]);
    const widen = async (error: NodeJS.ErrnoException) => {
      if (!/^ER_(DUP_ENTRY|TRUNCATED_WRONG_VALUE_FOR_FIELD)$/.test(error.code ?? '')) throw error;
      await this.driver.query(`ALTER TABLE disk MODIFY ${EXACT_NAME}`);
      return insert();
    };
    await this.guard(insert().catch(widen));
  }

  /** An inode number as this database stores it: SQLite's integers are signed. */
  stored(inode: bigint): bigint {
    return this.config.type === 'sqlite' ? BigInt.asIntN(64, inode) : inode;
  }

  close(): Promise<void> {
    return this.guard(this.driver.close());
  }

  private sumColumns(checksum: string): string {
    const { unsigned } = this;
    const columns = [
      `disk_id integer${unsigned}`,
      `ino bigint${unsigned}`,
      `size bigint${unsigned}`,
      'mtime bigint',
      'ctime bigint',
      'sum_type tinyint',
      `checksum ${checksum}`,
    ];
    return `(${columns.map((column) => `${column} NOT NULL`).join(', ')}, PRIMARY KEY (disk_id, ino, sum_type))`;
  }

  private async createTables(): Promise<void> {
    const { unsigned } = this;
    for (const table of ['kitesync_format', ...Object.values(TABLES), 'disk'])
      await this.query(`DROP TABLE IF EXISTS ${table}`);
    await this.query(
      `CREATE TABLE disk (disk_id integer${unsigned} NOT NULL PRIMARY KEY ${unsigned ? 'AUTO_INCREMENT' : 'AUTOINCREMENT'},
        host varchar(128) NOT NULL, ${unsigned ? EXACT_NAME : 'mount_uniq varchar(128)'}, devno bigint${unsigned} NOT NULL, last_seen bigint NOT NULL,
        UNIQUE (host, mount_uniq))`,
    );
    await this.query(`CREATE TABLE ${TABLES.rsyncdb} ${this.sumColumns('binary(16)')}`);
  }

  private async findOwnTables(): Promise<void> {
    /** Undefined where our tables are missing, or not ours to make or use. */
    const ifAllowed = (sql: string) =>
      this.guard(
        this.driver
          .query(sql)
          .catch((error) => (NOT_OURS.test(`${error.code} ${error.message}`) ? undefined : Promise.reject(error))),
      );
    const clustered = this.unsigned ? '' : ' WITHOUT ROWID';
    const create = async () =>
      (await ifAllowed(
        `CREATE TABLE IF NOT EXISTS ${TABLES.kitesync} ${this.sumColumns('varbinary(20)')}${clustered}`,
      )) &&
      (await ifAllowed('CREATE TABLE IF NOT EXISTS kitesync_format (version integer NOT NULL PRIMARY KEY)')) &&
      (await ifAllowed(`REPLACE INTO kitesync_format VALUES (${FORMAT})`));
    const version = (await ifAllowed('SELECT max(version) FROM kitesync_format'))?.[0]?.[0] ?? undefined;
    if (version !== undefined && Number(version) !== FORMAT)
      await this.guard(Promise.reject(new Error(`it has format ${version}, and this release reads only ${FORMAT}`)));
    this.hasOwnTables = version !== undefined || (!this.onlyReads && (await create()) !== undefined);
  }

  private async guard<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      const { type, name, host, port, errorLog } = this.config;
      const { message, code } = error as NodeJS.ErrnoException;
      let text = `checksum database ${name}${type === 'mysql' ? ` on ${host}:${port}` : ''}: ${message || code}`;
      try {
        if (errorLog) appendFileSync(errorLog, `${new Date().toISOString()} ${text.replace(/\p{Cc}/gu, ' ')}\n`);
      } catch (failure) {
        text += ` (and errlog cannot be written: ${reasonOf(failure)})`;
      }
      throw new SyncError(Exit.fileIo, fromText(text));
    }
  }
}
