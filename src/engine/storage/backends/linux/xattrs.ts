import { type ByteString, toBuffer } from '../../../core/bytes.ts';
import { tolerating } from '../../error.ts';
import type { Kernel } from './kernel.ts';

/** A file descriptor, or a C string whose last symlink is not followed. */
export type XattrTarget = number | Buffer;

/** The kernel holds a list of names, and each value, to the 64 KiB of the scratch buffer. */
export abstract class WithXattrs {
  abstract readonly kernel: Kernel;
  protected abstract withTarget<T>(use: (target: XattrTarget) => T): T;

  listXattrs(): ByteString[] {
    return this.withTarget((target) => {
      const { libc, scratch } = this.kernel;
      const list = typeof target === 'number' ? libc.flistxattr : libc.llistxattr;
      const length = tolerating(() => this.kernel.check(list(target, scratch, scratch.length)), 'ENOTSUP');
      return length ? scratch.toString('latin1', 0, length - 1).split('\0') : [];
    });
  }

  getXattr(name: ByteString): ByteString | undefined {
    return this.withTarget((target) => {
      const { libc, scratch } = this.kernel;
      const get = typeof target === 'number' ? libc.fgetxattr : libc.lgetxattr;
      const read = () => this.kernel.check(get(target, this.kernel.text(name), scratch, scratch.length));
      const length = tolerating(read, 'ENODATA', 'ENOTSUP');
      return length === undefined ? undefined : scratch.toString('latin1', 0, length);
    });
  }

  setXattr(name: ByteString, value: ByteString): void {
    this.withTarget((target) => {
      const set = typeof target === 'number' ? this.kernel.libc.fsetxattr : this.kernel.libc.lsetxattr;
      this.kernel.check(set(target, this.kernel.text(name), toBuffer(value), value.length, 0));
    });
  }

  removeXattr(name: ByteString): void {
    this.withTarget((target) => {
      const remove = typeof target === 'number' ? this.kernel.libc.fremovexattr : this.kernel.libc.lremovexattr;
      tolerating(() => this.kernel.check(remove(target, this.kernel.text(name))), 'ENODATA');
    });
  }
}
