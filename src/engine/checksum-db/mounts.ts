import { createHash } from 'node:crypto';
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { type ByteString, fromText, toBuffer, toText } from '../core/bytes.ts';
import { secondsNow } from '../core/clock.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { joinPath } from '../core/path.ts';
import { linesOf, wordsOf } from '../core/text.ts';
import { TextLimits } from '../core/text-limits.ts';
import { IS_WINDOWS, refuseOnWindows } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import { deviceNumber } from '../storage/backends/linux/stat-buffer.ts';
import { windowsStat } from '../storage/backends/windows/calls.ts';
import { readTextFile } from '../storage/files/read-whole.ts';
import { reasonOf } from '../sys/errno.ts';
import { readMounts } from '../sys/mounts.ts';
import { converse } from '../transport/converse.ts';
import type { Database } from './database.ts';

const UUIDS = '/dev/disk/by-uuid';
const OVERRIDE = '.rsyncdb_mount_uniq';
const MAX_UNIQ = 128;
const MAJOR_BITS = 0xfff00;
const HELPER_SECONDS = 60;
/** Their files are not content that stays put. */
const PSEUDO =
  /^(autofs|binfmt_misc|bpf|cgroup2?|configfs|debugfs|devpts|devtmpfs|efivarfs|fusectl|hugetlbfs|mqueue|nsfs|proc|pstore|rpc_pipefs|securityfs|selinuxfs|sysfs|tracefs)$/;

/** What names a file system however it is mounted, and where it is now. */
type Named = readonly [uniq: ByteString, point: ByteString];

/** A mount that is gone, closed to us, without its server or without a disk. Its files cannot be read either. */
const OUT_OF_REACH = 'ENOENT ENOTDIR EACCES EPERM ENOTCONN ESTALE EHOSTDOWN ENODEV EBUSY UNKNOWN'.split(' ');

function reach<T>(path: ByteString, look: (path: Buffer) => T, expected = OUT_OF_REACH): T | undefined {
  try {
    return look(toBuffer(path));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === undefined) throw error;
    // Node has no name for some of the system's errors.
    if (expected.includes(code.replace(/^Unknown system error.*/, 'UNKNOWN'))) return undefined;
    throw new SyncError(Exit.fileIo, `cannot read ${path}: ${reasonOf(error)}`);
  }
}

/** Brings this host's rows of the `disk` table up to date, and gives a line for each. */
export async function updateMounts(database: Database, env: Environment): Promise<ByteString[]> {
  const { thisHost, mountHelper } = database.config;
  if (mountHelper) refuseOnWindows('mountHelper', 'drives are known by their serial numbers');
  const byDevice = IS_WINDOWS
    ? readDrives()
    : devicesOf(mountHelper ? await askHelper(mountHelper, env) : readMountTable());
  const rows = await database.query('SELECT mount_uniq, disk_id, devno FROM disk WHERE host = ?', [thisHost]);
  const ids = new Map(rows.map(([uniq, id]) => [`${uniq}`, Number(id)]));
  const mounted = new Map<string, number>();
  for (const [device, uniq] of byDevice) {
    if (mounted.has(toText(uniq)))
      throw new SyncError(
        Exit.fileIo,
        `two file systems are both named "${uniq}"; put a ${OVERRIDE} file at the top of one`,
      );
    mounted.set(toText(uniq), device);
  }
  const isUnlisted = (uniq: string, device: number) => uniq === unlistedName(device) && !byDevice.has(device);
  const gone = rows.filter(
    ([uniq, , device]) => Number(device) !== 0 && !mounted.has(`${uniq}`) && !isUnlisted(`${uniq}`, Number(device)),
  );
  for (const [, id] of gone) await database.query(`UPDATE disk SET devno = 0 WHERE disk_id = ${Number(id)}`);
  const now = secondsNow();
  for (const [uniq, device] of mounted) {
    await (ids.has(uniq)
      ? database.query(`UPDATE disk SET devno = ${device}, last_seen = ${now} WHERE disk_id = ${ids.get(uniq)}`)
      : database.addDisk(uniq, device));
  }
  return [...[...mounted.keys()].map((uniq) => `mounted: ${uniq}`), ...gone.map(([uniq]) => `unmounted: ${uniq}`)].map(
    fromText,
  );
}

function devicesOf(mounts: readonly Named[]): Map<number, ByteString> {
  const byDevice = new Map<number, ByteString>();
  for (const [uniq, point] of mounts) {
    const stat = reach(point, (path) => statSync(path));
    if (stat?.isDirectory() && !byDevice.has(stat.dev)) byDevice.set(stat.dev, uniq);
  }
  // Names that differ only past the column's end, or in bytes that are not UTF-8, get a sum of the whole.
  const stored = (uniq: ByteString) => toText(uniq.slice(0, MAX_UNIQ));
  const anyWhole = new Map([...byDevice.values()].map((uniq) => [stored(uniq), uniq]));
  const clashing = new Set([...byDevice.values()].filter((uniq) => anyWhole.get(stored(uniq)) !== uniq).map(stored));
  const withSum = (uniq: ByteString) => `${createHash('sha256').update(uniq).digest('hex').slice(0, 16)} ${uniq}`;
  return new Map(
    [...byDevice].map(([device, uniq]) => [
      device,
      (clashing.has(stored(uniq)) ? withSum(uniq) : uniq).slice(0, MAX_UNIQ),
    ]),
  );
}

const unlistedName = (device: number) => `Unlisted device ${device}`;

/**
 * The files of a Btrfs subvolume, or of an overlay's layer under `xino=off`, have a device number that is no mount's.
 * Gives the id of the row for such a device, and undefined for any other.
 */
export async function addUnlistedDisk(database: Database, device: number): Promise<number | undefined> {
  const { thisHost, mountHelper } = database.config;
  const hasNoDriver = (device & MAJOR_BITS) === 0;
  const isListable = hasNoDriver && !mountHelper && reach('/proc/self', (path) => statSync(path));
  if (!isListable || readMounts().some(({ major, minor }) => deviceNumber(major, minor) === device)) return undefined;
  const names = [thisHost, unlistedName(device)];
  // It may be there from another run. If it is not, the insertion failed for a reason worth telling.
  const failure = await database.addDisk(unlistedName(device), device).catch((error: unknown) => error);
  await database.query(`UPDATE disk SET devno = ${device} WHERE host = ? AND mount_uniq = ?`, names);
  const disk = (await database.mountedDisks()).get(device);
  if (disk === undefined) throw failure;
  return disk;
}

/** A block device has the name that rsyncdb gives it. Others share names such as `tmpfs`, so theirs include the place. */
function readMountTable(): Named[] {
  const real = (path: ByteString) => reach(path, (bytes) => realpathSync(bytes, 'latin1'));
  const uuids = new Map(reach(UUIDS, (path) => readdirSync(path))?.map((uuid) => [real(`${UUIDS}/${uuid}`), uuid]));
  // Of several on one point, only the last can be reached.
  const visible = [...new Map(readMounts().map((mount) => [mount.point, mount])).values()].filter(
    ({ type }) => !PSEUDO.test(type),
  );
  const taken = new Set<ByteString>();
  return visible.map(({ source, point }) => {
    const path = joinPath(point, OVERRIDE);
    const isThere = reach(path, (bytes) => statSync(bytes))?.isFile();
    const [line = ''] = (isThere && reach(path, () => linesOf(readTextFile(path, TextLimits.short)), ['ENOENT'])) || [];
    const own = source.startsWith('/dev/') ? (uuids.get(real(source) ?? '') ?? `Mount of ${source}`) : undefined;
    const isFirst = own !== undefined && taken.size < taken.add(own).size;
    return [wordsOf(line).join(' ') || (isFirst ? own : `Mount of ${source} on ${point}`), point];
  });
}

/** On Windows a device's number is its volume's serial number, which stays with it. */
function readDrives(): Map<number, ByteString> {
  const devices = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'].flatMap(
    (letter) => reach(`${letter}:\\`, (path) => windowsStat(statSync(path, { bigint: true })).device) ?? [],
  );
  return new Map(devices.map((device) => [device, `Volume ${device.toString(16)}`]));
}

async function askHelper(helper: ByteString, env: Environment): Promise<Named[]> {
  const { status, lines, errors } = await converse(
    ['/bin/sh', '-c', helper],
    '',
    { env, signal: new AbortController().signal },
    HELPER_SECONDS,
  );
  const fail = (cause: ByteString) => new SyncError(Exit.ipc, `mountHelper ${helper}: ${cause}`);
  if (status !== 0) throw fail(`it exited with ${status}: ${errors.join('; ')}`);
  return lines.map((line, index) => {
    const [, uniq, point = ''] = /^([^\t]+)\t(.+)$/s.exec(line) ?? [];
    if (!uniq) throw fail(`line ${index + 1} is not a name, a tab and a path`);
    return [uniq, point];
  });
}
