import { constants } from 'node:os';
import { probing } from '../core/failures.ts';
import { once } from '../core/once.ts';
import { type Ffi, loadFfi } from './ffi.ts';

/** These share the flag values and 64-bit structures that the bindings assume, but for `struct stat`. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

export const AT_FDCWD = -100;
export const AT_SYMLINK_NOFOLLOW = 0x100;
export const AT_REMOVEDIR = 0x200;
export const AT_NO_AUTOMOUNT = 0x800;
export const AT_EMPTY_PATH = 0x1000;
export const O_CLOEXEC = 0o2000000;
export const O_PATH = 0o10000000;

const { EINTR, ENOSYS, EPERM } = constants.errno;
/** No signal is handled while a call is repeated, so one that is always interrupted must fail in the end. */
export const MAX_INTERRUPTIONS = 1000;

/** Arguments are numbers and Buffers; the result is -1 on failure, with the reason in `errno()`. */
type Call = (...args: (number | Buffer | null)[]) => number;

const CALLS = {
  chroot: 'int(void *)',
  close: 'int(int)',
  copy_file_range: 'long(int, void *, int, void *, size_t, uint)',
  fallocate: 'int(int, int, long, long)',
  fchmod: 'int(int, uint)',
  fchmodat: 'int(int, void *, uint, int)',
  fchmodat2: 'int(int, void *, uint, int)',
  fchown: 'int(int, int, int)',
  fchownat: 'int(int, void *, int, int, int)',
  fcntl: 'int(int, int, void *)',
  fgetxattr: 'long(int, void *, void *, size_t)',
  flistxattr: 'long(int, void *, size_t)',
  fremovexattr: 'int(int, void *)',
  fsetxattr: 'int(int, void *, void *, size_t, int)',
  fstatfs: 'int(int, void *)',
  fsync: 'int(int)',
  ftruncate: 'int(int, long)',
  futimens: 'int(int, void *)',
  getcwd: 'long(void *, size_t)',
  getdents64: 'long(int, void *, size_t)',
  getgrgid_r: 'int(uint, void *, void *, size_t, void *)',
  getgrnam_r: 'int(void *, void *, void *, size_t, void *)',
  getgrouplist: 'int(void *, uint, void *, void *)',
  getpwnam_r: 'int(void *, void *, void *, size_t, void *)',
  getpwuid_r: 'int(uint, void *, void *, size_t, void *)',
  getrusage: 'int(int, void *)',
  getrlimit: 'int(int, void *)',
  innetgr: 'int(void *, void *, void *, void *)',
  inotify_add_watch: 'int(int, void *, uint)',
  inotify_init1: 'int(int)',
  inotify_rm_watch: 'int(int, int)',
  lgetxattr: 'long(void *, void *, void *, size_t)',
  linkat: 'int(int, void *, int, void *, int)',
  listxattrat: 'long(int, void *, uint, void *, size_t)',
  llistxattr: 'long(void *, void *, size_t)',
  localtime_r: 'long(void *, void *)',
  lremovexattr: 'int(void *, void *)',
  lseek: 'long(int, long, int)',
  lsetxattr: 'int(void *, void *, void *, size_t, int)',
  mkdirat: 'int(int, void *, uint)',
  mknodat: 'int(int, void *, uint, ulong)',
  newfstatat: 'int(int, void *, void *, int)',
  openat: 'int(int, void *, int, uint)',
  poll: 'int(void *, ulong, int)',
  posix_fadvise: 'int(int, long, long, int)',
  openlog: 'void(void *, int, int)',
  pread: 'long(int, void *, size_t, long)',
  pwrite: 'long(int, void *, size_t, long)',
  read: 'long(int, void *, size_t)',
  readlinkat: 'long(int, void *, void *, size_t)',
  renameat: 'int(int, void *, int, void *)',
  setsockopt: 'int(int, int, int, void *, uint)',
  statx: 'int(int, void *, int, uint, void *)',
  symlinkat: 'int(void *, int, void *)',
  syncAll: 'int(int)',
  syncfs: 'int(int)',
  syslog: 'void(int, void *, void *)',
  unlinkat: 'int(int, void *, int)',
  utimensat: 'int(int, void *, void *, int)',
  write: 'long(int, void *, size_t)',
} as const;

export type CallName = keyof typeof CALLS;

/** For calls that some C library does not export: the kernel's number on x86-64, and on the other architectures. */
const NUMBERS: Partial<Record<CallName, readonly [x64: number, generic: number]>> = {
  copy_file_range: [326, 285],
  fallocate: [285, 47],
  fchmodat2: [452, 452],
  getdents64: [217, 61],
  listxattrat: [465, 465],
  mknodat: [259, 33],
  newfstatat: [262, 79],
  statx: [332, 291],
  // The C library's `sync` has no result, and so hides a refusal.
  syncAll: [162, 81],
  syncfs: [306, 267],
};

export const CALL_NAMES = Object.keys(CALLS) as CallName[];

/** A call that takes six integers, with addresses in place of buffers. Those that it has no use for are ignored. */
export interface RawCall {
  (a: number, b: number, c: number, d: number, e: number, f: number): number;
  /** On a thread of libuv's pool. `liveErrno` holds as the callback begins. */
  async(...args: [...integers: number[], done: (error: unknown, result: number) => void]): void;
}

/** A call that can be reached in no way fails with ENOSYS. One that is interrupted is made again, but for `close`. */
export type Libc = Readonly<Record<CallName, Call>> & {
  /** Of the latest call but a raw one. */
  errno(): number;
  /**
   * Its one element is the thread's own errno. V8 overwrites that whenever it collects or compiles, so read it straight
   * after a raw call, and not in a branch: the first to be taken makes V8 give up its optimised code.
   */
  readonly liveErrno: ArrayLike<number>;
  raw(name: CallName): RawCall | undefined;
  addressOf(buffer: Buffer): bigint;
  strerror(errno: number): string | undefined;
};

/** How a kernel that is too old, or a container's filter, answers a call. EPERM may also mean what it says. */
export const isUnavailable = (errno: number): boolean => errno === ENOSYS || errno === EPERM;

/** Some runtimes give no view of foreign memory, and there the FFI is asked. */
function viewErrno(ffi: Ffi, locate: (() => unknown) | undefined): ArrayLike<number> {
  const view = probing(() => locate && new Int32Array(ffi.view(locate(), Int32Array.BYTES_PER_ELEMENT)));
  ffi.errno(EINTR);
  return view?.[0] === EINTR ? view : Object.defineProperty([0], 0, { get: ffi.errno });
}

/** Each call is bound by itself, on its first use. */
function bind(ffi: Ffi): Libc {
  const library = ffi.load(null);
  const find = <Found = Call>(name: string, type: string) =>
    probing(() => library.func(type.replace('(', ` ${name}(`)) as Found);
  const byNumber = (name: CallName, type: string): RawCall | undefined => {
    const number = NUMBERS[name]?.[process.arch === 'x64' ? 0 : 1];
    const call = number === undefined ? undefined : find<RawCall>('syscall', type.replace('(', '(long, '));
    if (!call || number === undefined) return undefined;
    const async: RawCall['async'] = (...args) => call.async(number, ...args);
    return Object.assign((call as Call).bind(null, number), { async });
  };
  const raw = (name: CallName) => {
    const type = CALLS[name].replace(/\(.*/, '(long, long, long, long, long, long)');
    return find<RawCall>(name, type) ?? byNumber(name, type);
  };
  const missing: Call = () => {
    ffi.errno(ENOSYS);
    return -1;
  };
  const liveErrno = viewErrno(ffi, find<() => unknown>('__errno_location', 'void *()'));
  let errno = 0;
  const repeating =
    (call: Call, mostTries: number): Call =>
    (...args) => {
      for (let tries = 1; ; tries++) {
        const result = call(...args);
        errno = liveErrno[0] as number;
        if (result !== -1 || errno !== EINTR || tries === mostTries) return result;
      }
    };
  const onFirstUse = (name: CallName): Call => {
    const load = once(() => {
      const call = find(name, CALLS[name]) ?? (byNumber(name, CALLS[name]) as Call | undefined) ?? missing;
      libc[name] = repeating(call, name === 'close' ? 1 : MAX_INTERRUPTIONS);
      return libc[name];
    });
    return (...args) => load()(...args);
  };
  const strerror = once(() => find<Libc['strerror']>('strerror', 'const char *(int)'));
  const libc: Libc & Record<CallName, Call> = Object.fromEntries([
    ...CALL_NAMES.map((name) => [name, onFirstUse(name)]),
    ['errno', () => errno],
    ['liveErrno', liveErrno],
    ['raw', raw],
    ['addressOf', ffi.address],
    ['strerror', (errno: number) => strerror()?.(errno)],
  ]);
  return libc;
}

/** Undefined off 64-bit Linux, or without the FFI. */
export const loadLibc = once((): Libc | undefined => {
  const ffi = process.platform === 'linux' && ARCHITECTURES.includes(process.arch) ? loadFfi() : undefined;
  return ffi && probing(() => bind(ffi));
});
