import type { ByteString } from '../../core/bytes.ts';
import { UsageError } from '../../core/errors.ts';
import { parseChmod, thenChange } from '../chmod.ts';
import {
  ALL,
  assign,
  counter,
  fast,
  flag,
  named,
  type Option,
  type Section,
  setting,
  textual,
  toReceiver,
} from '../option.ts';
import type { Options } from '../options.ts';
import { parseIdRules } from '../values.ts';

export const LINKS: Section = {
  title: 'Links and special files',
  options: [
    fast(flag('links l', 'links', 'both', 'copy symlinks as symlinks')),
    fast(flag('copy-links L', 'copyLinks', 'sender', 'copy what each symlink points to')),
    fast(flag('copy-unsafe-links', 'copyUnsafeLinks', 'both', 'do that only for symlinks that lead out of the tree')),
    fast(flag('copy-dirlinks k', 'copyDirlinks', 'sender', 'do that only for symlinks to directories')),
    fast(
      flag(
        'keep-dirlinks K',
        'keepDirlinks',
        'receiver',
        "take the destination's symlinks to directories for directories",
      ),
    ),
    fast(flag('safe-links', 'safeLinks', 'both', 'pass over symlinks that lead out of the tree')),
    fast(
      flag(
        'munge-links',
        'mungeLinks',
        'neither',
        'store symlinks so that they lead nowhere, and restore them when sending',
      ),
    ),
    fast(flag('insecure-links', 'insecureLinks', 'neither', "follow other users' symlinks in the paths that you give")),
    fast(textual('confine-root=DIR', 'confineRoot', 'refuse paths in options that lead outside DIR')),
    fast(flag('hard-links H', 'hardLinks', 'both', 'keep files that are linked together linked')),
    {
      ...named('D', 'both --devices and --specials'),
      set: assign({ devices: true, specials: true }),
      unset: assign({ devices: false, specials: false }),
      forward: ({ devices }) => devices,
    },
    fast(flag('devices', 'devices', 'neither', 'copy device nodes; needs root')),
    {
      ...fast(flag('specials', 'specials', 'neither', 'copy FIFOs and sockets')),
      forward: ({ devices, specials }) => devices !== specials && (specials || [{ option: '--no-specials' }]),
    },
    fast(flag('drop-D', 'dropDevices', 'neither', 'as a receiver, make no devices, FIFOs or sockets')),
    fast(flag('copy-devices', 'copyDevices', 'sender', "send a device's content as a file")),
    fast(flag('write-devices', 'writeDevices', 'receiver', 'write into a device that is in the place of a file')),
  ],
};

function mapIds(options: Options, kind: 'user' | 'group', text: ByteString, option: string): void {
  const earlier = options.asGiven.idMaps[kind]?.option;
  if (earlier === option) throw new UsageError(`You can only specify a ${kind}-affecting --${option} once.`);
  if (earlier) throw new UsageError(`--${option} conflicts with prior --${earlier}.`);
  options.asGiven.idMaps[kind] = { text, option };
  options[`${kind}Map`] = parseIdRules(option, text);
  options[kind === 'user' ? 'owner' : 'group'] = true;
}

function idMap(kind: 'user' | 'group'): Option {
  return {
    ...named(`${kind}map=FROM:TO,...`, `change ${kind}s on the way, by name, pattern, id or range`),
    allows: { [`${kind}Map`]: { matchInScan: false, digests: () => true } },
    set: (options, value) => mapIds(options, kind, value, `${kind}map`),
    forward: toReceiver(({ asGiven }) => asGiven.idMaps[kind]?.text),
  };
}

function splitAccount(value: ByteString): { user: ByteString; group: ByteString | undefined } {
  const [user = '', ...group] = value.split(':');
  return { user, group: group.join(':') || undefined };
}

export const ATTRIBUTES: Section = {
  title: 'Attributes',
  options: [
    fast(flag('perms p', 'perms', 'both', 'keep permissions')),
    fast(flag('executability E', 'executability', 'receiver', 'keep only whether a file is executable')),
    {
      ...named('chmod=MODES', 'change permissions on the way, such as Dg+s,Fo-w'),
      allows: { chmod: { matchInScan: false, digests: () => true } },
      set(options, value, { umask }) {
        options.chmod = thenChange(options.chmod, parseChmod(value, umask));
      },
    },
    {
      ...fast(flag('acls A', 'acls', 'both', 'keep access control lists, and permissions')),
      set: assign({ acls: true, perms: true }),
    },
    fast(counter('xattrs X', 'xattrs', 'both', 'keep extended attributes')),
    { ...named('extended-attributes', 'both -A and -X'), set: assign({ acls: true, perms: true, xattrs: 1 }) },
    fast(flag('owner o', 'owner', 'both', 'keep owners; needs root')),
    fast(flag('group g', 'group', 'both', 'keep groups')),
    fast(flag('numeric-ids', 'numericIds', 'both', 'match owners and groups by number, not by name')),
    idMap('user'),
    idMap('group'),
    {
      ...named('chown=USER:GROUP', 'give everything this owner, this group, or both'),
      set(options, value) {
        const { user, group } = splitAccount(value);
        if (user) mapIds(options, 'user', `*:${user}`, 'chown');
        if (group) mapIds(options, 'group', `*:${group}`, 'chown');
      },
    },
    fast(flag('times t', 'times', 'both', 'keep modification times')),
    {
      ...fast(flag('atimes U', 'atimes', 'both', 'keep access times; twice adds --open-noatime'), {
        landWhole: false,
        matchInScan: false,
      }),
      set: (options) => assign({ atimes: true, openNoatime: options.openNoatime || options.atimes })(options),
    },
    fast(flag('open-noatime', 'openNoatime', 'both', 'read files without changing their access times')),
    {
      ...named('crtimes N', 'refused: Linux cannot set creation times'),
      set() {
        throw new UsageError('This rsync does not support --crtimes (-N)');
      },
      unset() {},
    },
    fast(flag('omit-dir-times O', 'omitDirTimes', 'receiver', 'with -t, leave out directories')),
    fast(flag('omit-link-times J', 'omitLinkTimes', 'receiver', 'with -t, leave out symlinks')),
    {
      ...named('super', 'attempt what only root may do, whoever we are'),
      allows: { superUser: ALL },
      set: assign({ superUser: true, fakeSuper: false }),
      unset: assign({ superUser: false, fakeSuper: false }),
      forward: toReceiver(({ superUser }) => superUser),
    },
    fast(flag('fake-super', 'fakeSuper', 'neither', 'keep owners, devices and special bits in extended attributes')),
    fast(setting('copy-as=USER:GROUP', 'copyAs', 'become this user once the connection is made', splitAccount)),
  ],
};
