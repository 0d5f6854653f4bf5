import { type ByteString, toBuffer } from '../../../core/bytes.ts';
import { tolerating } from '../../error.ts';
import type { Kernel } from './kernel.ts';

/** A file descriptor, or a C string whose last symlink is not followed. */
export type XattrTarget = number | Buffer;

// The kernel holds a list of names, and each value, to the 64 KiB of the scratch buffer.

export function listXattrs(kernel: Kernel, target: XattrTarget): ByteString[] {
  const { libc, scratch } = kernel;
  const list = typeof target === 'number' ? libc.flistxattr : libc.llistxattr;
  const length = tolerating(() => kernel.check(list(target, scratch, scratch.length)), 'ENOTSUP');
  return length ? scratch.toString('latin1', 0, length - 1).split('\0') : [];
}

export function getXattr(kernel: Kernel, target: XattrTarget, name: ByteString): ByteString | undefined {
  const { libc, scratch } = kernel;
  const get = typeof target === 'number' ? libc.fgetxattr : libc.lgetxattr;
  const read = () => kernel.check(get(target, kernel.text(name), scratch, scratch.length));
  const length = tolerating(read, 'ENODATA', 'ENOTSUP');
  return length === undefined ? undefined : scratch.toString('latin1', 0, length);
}

export function setXattr(kernel: Kernel, target: XattrTarget, name: ByteString, value: ByteString): void {
  const set = typeof target === 'number' ? kernel.libc.fsetxattr : kernel.libc.lsetxattr;
  kernel.check(set(target, kernel.text(name), toBuffer(value), value.length, 0));
}

export function removeXattr(kernel: Kernel, target: XattrTarget, name: ByteString): void {
  const remove = typeof target === 'number' ? kernel.libc.fremovexattr : kernel.libc.lremovexattr;
  tolerating(() => kernel.check(remove(target, kernel.text(name))), 'ENODATA');
}
