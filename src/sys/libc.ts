import { once } from '../core/once.ts';
import { type Ffi, loadFfi } from './ffi.ts';

/** These share the system call numbers, flag values and 64-bit structures that the bindings assume. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

export const AT_FDCWD = -100;
export const AT_SYMLINK_NOFOLLOW = 0x100;
export const AT_REMOVEDIR = 0x200;
export const AT_NO_AUTOMOUNT = 0x800;
export const AT_EMPTY_PATH = 0x1000;
export const O_CLOEXEC = 0o2000000;
export const O_PATH = 0o10000000;
export const SYS_FCHMODAT2 = 452;

/** Arguments are numbers and Buffers; the result is -1 on failure, with the reason in `errno()`. */
type Call = (...args: (number | Buffer | null)[]) => number;

const FILE_CALLS = {
  chroot: 'int(void *)',
  close: 'int(int)',
  copy_file_range: 'long(int, void *, int, void *, size_t, uint)',
  fallocate: 'int(int, int, long, long)',
  fchmod: 'int(int, uint)',
  fchmodat: 'int(int, void *, uint, int)',
  fchown: 'int(int, int, int)',
  fchownat: 'int(int, void *, int, int, int)',
  fcntl: 'int(int, int, void *)',
  fgetxattr: 'long(int, void *, void *, size_t)',
  flistxattr: 'long(int, void *, size_t)',
  fremovexattr: 'int(int, void *)',
  fsetxattr: 'int(int, void *, void *, size_t, int)',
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
  lgetxattr: 'long(void *, void *, void *, size_t)',
  linkat: 'int(int, void *, int, void *, int)',
  llistxattr: 'long(void *, void *, size_t)',
  lremovexattr: 'int(void *, void *)',
  lseek: 'long(int, long, int)',
  lsetxattr: 'int(void *, void *, void *, size_t, int)',
  mkdirat: 'int(int, void *, uint)',
  mknodat: 'int(int, void *, uint, ulong)',
  openat: 'int(int, void *, int, uint)',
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
  syncfs: 'int(int)',
  syscall: 'long(long, long, void *, long, long)',
  syslog: 'void(int, void *, void *)',
  unlinkat: 'int(int, void *, int)',
  utimensat: 'int(int, void *, void *, int)',
  write: 'long(int, void *, size_t)',
} as const;

export type Libc = Readonly<Record<keyof typeof FILE_CALLS, Call>> & {
  errno(): number;
  addressOf(buffer: Buffer): bigint;
};

function bind(ffi: Ffi): Libc {
  const library = ffi.load(null);
  const calls = Object.entries(FILE_CALLS).map(([name, type]) => [name, library.func(type.replace('(', ` ${name}(`))]);
  return Object.fromEntries([...calls, ['errno', ffi.errno], ['addressOf', ffi.address]]);
}

/** Undefined off 64-bit Linux, without the FFI, or when the C library lacks one of the calls. */
export const loadLibc = once((): Libc | undefined => {
  const ffi = process.platform === 'linux' && ARCHITECTURES.includes(process.arch) ? loadFfi() : undefined;
  try {
    return ffi && bind(ffi);
  } catch {
    return undefined;
  }
});
