import { accessSync, constants, statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { clock } from '../core/clock.ts';
import { openSqliteFile } from '../sys/sqlite.ts';
import type { DatabaseConfig } from './config.ts';

/** How long a database may stay locked, or take to greet us or to say goodbye. */
const WAIT_MILLISECONDS = 5000;
const ANSWER_MILLISECONDS = 60_000;
const RETRY_MILLISECONDS = 20;

export type SqlRow = readonly unknown[];

/** Each statement is a transaction of its own. Text goes in `values`; only numbers and hexadecimal go in the SQL. */
export interface SqlDriver {
  query(sql: string, values?: readonly string[]): Promise<SqlRow[]>;
  close(): Promise<void>;
}

export async function openSqlite({ name }: DatabaseConfig, create: boolean, onlyReads = false): Promise<SqlDriver> {
  const exists = statSync(name, { throwIfNoEntry: false });
  if (!create && !exists) throw new Error('there is no such database; kitesyncdb --init --mounts makes one');
  // SQLite would give only a number of its own for the reason.
  accessSync(exists ? name : dirname(name), exists ? constants.R_OK : constants.W_OK);
  const database = await openSqliteFile(name);
  // SQLite's own waiting would hold the event loop.
  const query: SqlDriver['query'] = async (sql, values = []) => {
    for (const deadline = clock() + WAIT_MILLISECONDS; ; await sleep(RETRY_MILLISECONDS * Math.random())) {
      try {
        if (sql.startsWith('SELECT')) return database.rows(sql, values);
        database.run(sql, values);
        return [];
      } catch (error) {
        if (!/is locked/.test((error as Error).message) || clock() > deadline) throw error;
      }
    }
  };
  if (onlyReads) return { query, close: async () => database.close() };
  try {
    // Writers then go side by side, and a daemon needs no file by name after its chroot. One that we may only read stays
    // in the mode that it has.
    await query('PRAGMA journal_mode = WAL').catch((error) =>
      /readonly/.test(error.message) ? [] : Promise.reject(error),
    );
    await query('PRAGMA synchronous = NORMAL');
  } catch (error) {
    database.close();
    throw error;
  }
  const close = async () => {
    try {
      // The last to leave makes it one file again, which can be copied, or read with no right to write beside it.
      database.run('PRAGMA wal_checkpoint; PRAGMA journal_mode = DELETE', []);
    } catch (error) {
      if (!/is locked|readonly/.test((error as Error).message)) throw error;
    } finally {
      database.close();
    }
  };
  return { query, close };
}

export async function openMysql(
  { host, port, user, password, name }: DatabaseConfig,
  create: boolean,
): Promise<SqlDriver> {
  const { createPool } = await import('mysql2/promise');
  const connect = (database: string | undefined): SqlDriver => {
    const where = host.startsWith('/') ? { socketPath: host } : { host, port };
    // A pool of one connects again after the server has hung up.
    const pool = createPool({
      ...where,
      user,
      password,
      database,
      connectionLimit: 1,
      connectTimeout: WAIT_MILLISECONDS,
      supportBigNumbers: true,
    });
    let socket: Socket | undefined;
    pool.pool.on('connection', (connection) => {
      socket = (connection as unknown as { stream: Socket }).stream;
      connection.query(
        'SET SESSION group_concat_max_len = 1000000, lock_wait_timeout = 4, innodb_lock_wait_timeout = 4',
        (error) => error && socket?.destroy(error),
      );
    });
    // The driver's own timeout leaves out preparing, and keeps the connection, on which all that follows would wait.
    const within = <T>(milliseconds: number, work: Promise<T>) =>
      new Promise<T>((resolve, reject) => {
        const timer = setTimeout(() => {
          const silence = new Error(`the server gave no answer in ${milliseconds / 1000} seconds`);
          socket?.destroy(silence);
          reject(silence);
        }, milliseconds);
        work.then(resolve, reject).finally(() => clearTimeout(timer));
      });
    return {
      async query(sql, values) {
        const statement = { sql, rowsAsArray: true };
        const run = () =>
          within(ANSWER_MILLISECONDS, values ? pool.execute(statement, [...values]) : pool.query(statement));
        const [rows] = await run().catch((error) =>
          error.code === 'ER_LOCK_DEADLOCK' ? run() : Promise.reject(error),
        );
        return Array.isArray(rows) ? (rows as unknown as SqlRow[]) : [];
      },
      async close() {
        // All has been stored by now, whatever becomes of the goodbye.
        await Promise.allSettled([within(WAIT_MILLISECONDS, pool.end())]);
        // A stopped server never closes its side, which would keep the process alive.
        socket?.destroySoon();
      },
    };
  };
  if (create) {
    const server = connect(undefined);
    await server.query(`CREATE DATABASE IF NOT EXISTS \`${name.replaceAll('`', '``')}\``).finally(server.close);
  }
  return connect(name);
}
