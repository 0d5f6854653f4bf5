import { appendFileSync } from 'node:fs';
import { fromText } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { DatabaseConfig } from './config.ts';
import { openMysql, openSqlite, type SqlDriver, type SqlRow } from './drivers.ts';

const FORMAT = 1;

/** rsyncdb's table of MD4 and MD5 sums, and ours for the rest. They have the same columns, but that our ctime is in nanoseconds. */
export const TABLES = { rsyncdb: 'inode_map', kitesync: 'kitesync_sums' } as const;

/** A checksum database. Every failure is a `SyncError` that names it. */
export class Database {
  /** False where it is rsyncdb's, and we may not add to it. */
  hasOwnTables = false;
  private driver!: SqlDriver;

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
      await database.close();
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

  /** An inode number as this database stores it: SQLite's integers are signed. */
  stored(inode: bigint): bigint {
    return this.config.type === 'sqlite' ? BigInt.asIntN(64, inode) : inode;
  }

  close(): Promise<void> {
    return this.driver.close();
  }

  private get unsigned(): string {
    return this.config.type === 'mysql' ? ' unsigned' : '';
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
        host varchar(128) NOT NULL, mount_uniq varchar(128), devno bigint${unsigned} NOT NULL, last_seen bigint NOT NULL,
        UNIQUE (host, mount_uniq))`,
    );
    await this.query(`CREATE TABLE ${TABLES.rsyncdb} ${this.sumColumns('binary(16)')}`);
  }

  private async findOwnTables(): Promise<void> {
    const { driver } = this;
    const versionOf = async () =>
      Number((await driver.query('SELECT max(version) FROM kitesync_format').catch(() => []))[0]?.[0] ?? 0);
    const create = async () => {
      const clustered = this.unsigned ? '' : ' WITHOUT ROWID';
      await driver.query(
        `CREATE TABLE IF NOT EXISTS ${TABLES.kitesync} ${this.sumColumns('varbinary(20)')}${clustered}`,
      );
      await driver.query('CREATE TABLE IF NOT EXISTS kitesync_format (version integer NOT NULL PRIMARY KEY)');
      await driver.query(`REPLACE INTO kitesync_format VALUES (${FORMAT})`);
      return FORMAT;
    };
    const version = (await versionOf()) || (this.onlyReads ? 0 : await create().catch(() => 0));
    if (version > FORMAT)
      await this.guard(Promise.reject(new Error(`it has format ${version}, and this release reads only ${FORMAT}`)));
    this.hasOwnTables = version === FORMAT;
  }

  private async guard<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      const { type, name, host, port, errorLog } = this.config;
      const { message, code } = error as NodeJS.ErrnoException;
      const text = `checksum database ${name}${type === 'mysql' ? ` on ${host}:${port}` : ''}: ${message || code}`;
      try {
        if (errorLog) appendFileSync(errorLog, `${new Date().toISOString()} ${text.replace(/\p{Cc}/gu, ' ')}\n`);
      } catch {
        // The failure itself is still reported.
      }
      throw new SyncError(Exit.fileIo, fromText(text));
    }
  }
}
