import { hasWasm, hasWasmSimd } from './webassembly.ts';

/** An open SQLite database that never waits for a lock. */
export interface SqliteFile {
  /** For a SELECT. Blobs come as text. */
  rows(sql: string, values: readonly string[]): unknown[][];
  run(sql: string, values: readonly string[]): void;
  close(): void;
}

interface NodeSqlite {
  DatabaseSync: new (
    name: string,
  ) => {
    prepare(sql: string): {
      setReadBigInts(isOn: boolean): void;
      setReturnArrays(isOn: boolean): void;
      all(...values: string[]): unknown[][];
      run(...values: string[]): void;
    };
    exec(sql: string): void;
    close(): void;
  };
  StatementSync: { prototype: object };
}

/** libsql's binary for x86-64 dies of an illegal instruction without SSE4.1, which V8 also requires for SIMD. */
const lacksSse41 = () => process.arch === 'x64' && hasWasm() && !hasWasmSimd();

const plain = (value: unknown) =>
  typeof value === 'bigint' ? Number(value) : value instanceof Uint8Array ? Buffer.from(value).toString() : value;

export async function openSqliteFile(name: string): Promise<SqliteFile> {
  if (lacksSse41()) return openWithNode(name, 'on a processor without SSE4.1');
  const libsql = await import('libsql').catch((error: Error) => error);
  if (libsql instanceof Error)
    return openWithNode(name, `where libsql cannot be loaded (${libsql.message.split('\n', 1)[0]})`);
  const database = new libsql.default(name, { timeout: 0 });
  return {
    rows(sql, values) {
      // libsql aborts the process on text that is not UTF-8, which any column of a damaged file may hold.
      const names = database
        .prepare(sql)
        .columns()
        .map((_, index) => `c${index}`);
      const asBytes = names.map((name) => `iif(typeof(${name}) = 'text', CAST(${name} AS BLOB), ${name})`);
      const statement = database.prepare(
        `WITH answer(${names}) AS MATERIALIZED (${sql}) SELECT ${asBytes} FROM answer`,
      );
      return (statement.raw().all([...values]) as unknown[][]).map((row) => row.map(plain));
    },
    run: (sql, values) => void (values.length > 0 ? database.prepare(sql).run([...values]) : database.exec(sql)),
    close: () => void database.close(),
  };
}

/** Node's own SQLite, which Node 20 lacks. */
function openWithNode(name: string, where: string): SqliteFile {
  const sqlite = process.getBuiltinModule('node:sqlite') as NodeSqlite | undefined;
  if (!sqlite || !('setReturnArrays' in sqlite.StatementSync.prototype))
    throw new Error(`${where}, SQLite needs Node 22.16 or later`);
  const database = new sqlite.DatabaseSync(name);
  return {
    rows(sql, values) {
      const statement = database.prepare(sql);
      statement.setReadBigInts(true);
      statement.setReturnArrays(true);
      return statement.all(...values).map((row) => row.map(plain));
    },
    run: (sql, values) => (values.length > 0 ? database.prepare(sql).run(...values) : database.exec(sql)),
    close: () => database.close(),
  };
}
