import { isUtf8 } from 'node:buffer';
import { type ByteString, toBuffer, toText } from '../core/bytes.ts';
import { readConfigLines } from '../core/config-lines.ts';
import { didYouMean } from '../core/distance.ts';
import { UsageError } from '../core/errors.ts';
import { toWindowsPath } from '../core/windows.ts';
import { absolutePath } from '../storage/absolute.ts';

const KEYS = [
  'dbtype',
  'dbname',
  'dbhost',
  'dbport',
  'dbuser',
  'dbpass',
  'thishost',
  'transaction',
  'errlog',
  'mounthelper',
] as const;
const USUAL_BATCH = 1000;
const MYSQL_PORT = 3306;

/** How to reach a checksum database. It is plain data, so a daemon can pass it to a worker. */
export type DatabaseConfig = Readonly<ReturnType<typeof parseDatabaseConfig>>;

/** Reads `key: value` lines. No message repeats a line, which could be a password, nor is one continued. */
export function parseDatabaseConfig(content: Buffer, file: ByteString) {
  const given = new Map<string, { value: ByteString; line: number }>();
  const fault = (line: number, cause: string) => new UsageError(`${file}:${line}: ${cause}`);
  for (const statement of readConfigLines(content, ':', () => false)) {
    if (statement.kind !== 'pair') throw fault(statement.line, 'expected "key: value"');
    const key = statement.name.toLowerCase();
    if (!KEYS.some((known) => known === key)) throw fault(statement.line, `unknown key${didYouMean(key, KEYS)}`);
    given.set(key, { value: statement.value.replace(/[ \t]+#.*/s, ''), line: statement.line });
  }
  const read = (key: (typeof KEYS)[number], form = /^/, expected = '') => {
    const { value = '', line = 0 } = given.get(key) ?? {};
    if (value !== '' && !form.test(value)) throw fault(line, `${key}: expected ${expected}`);
    if (key !== 'mounthelper' && !isUtf8(toBuffer(value))) throw fault(line, `${key}: expected UTF-8 text`);
    return value || undefined;
  };
  const isMysql = /^m/i.test(read('dbtype', /^(sqlite3?|mysql|mariadb)$/i, 'SQLite or MySQL') ?? '');
  const name = read('dbname');
  if (name === undefined) throw new UsageError(`${file}: there is no dbname`);
  const transaction = read('transaction', /^(yes|true|on|no|false|off|\d{1,4})$/i, 'yes, no or a count') ?? 'yes';
  const errorLog = read('errlog');
  return {
    type: isMysql ? ('mysql' as const) : ('sqlite' as const),
    name: toText(isMysql ? name : toWindowsPath(absolutePath(name))),
    host: toText(read('dbhost') ?? 'localhost'),
    port: Number(read('dbport', /^[1-9]\d{0,4}$/, 'a port') ?? MYSQL_PORT),
    user: toText(read('dbuser') ?? ''),
    password: toText(read('dbpass') ?? ''),
    /** Whose disks these are. */
    thisHost: toText(read('thishost', /^.{1,128}$/, 'at most 128 bytes') ?? 'localhost'),
    /** How many sums are stored in one transaction. */
    batch: /^(no|false|off|0)$/i.test(transaction) ? 1 : Number(transaction) > 1 ? Number(transaction) : USUAL_BATCH,
    errorLog: errorLog && toText(toWindowsPath(absolutePath(errorLog))),
    mountHelper: read('mounthelper'),
  };
}
