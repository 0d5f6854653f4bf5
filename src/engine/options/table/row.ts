// The words in which the rows of the option table are written.
import type { ByteString } from '../../core/bytes.ts';
import type { Side } from '../../core/events.ts';
import { ALL, type Allowance, named, type Option, type Word } from '../option.ts';
import { DEFAULTS, type Options, type Settings } from '../settings.ts';

type Forward = NonNullable<Option['forward']>;
/** The new values of some settings, or a function that changes them. */
type Effect = Partial<Options> | Option['set'];

const actionOf = (effect: Effect): Option['set'] =>
  typeof effect === 'function' ? effect : (options) => Object.assign(options, effect);

class Row implements Option {
  declare readonly names: Option['names'];
  declare readonly value: Option['value'];
  declare readonly set: Option['set'];
  declare readonly allows: Option['allows'];

  /** `key` is the setting that it is about, if it has one. */
  constructor(
    spelling: string,
    help: string | undefined,
    private readonly key?: keyof Settings,
  ) {
    Object.assign(this, named(spelling, help));
  }

  does(effect: Effect): this {
    return Object.assign(this, { set: actionOf(effect) });
  }

  /** Gives it a `--no-` form. */
  undoes(effect: Partial<Options> | ((options: Options) => void)): this {
    return Object.assign(this, { unset: actionOf(effect) });
  }

  /** Its value, if it is given without one. */
  orElse(bare: ByteString): this {
    return Object.assign(this, { bare });
  }

  /** Which servers are told of it. Unless `what` says otherwise, they are told its setting, if that is not the default. */
  tells(audience: Side | 'both', what: Forward = (settings) => this.changeIn(settings)): this {
    const forward: Forward = (it, server) => (audience === 'both' || audience === server) && what(it, server);
    return Object.assign(this, { forward });
  }

  /** Allows the fast paths when its setting, or `key`, is changed. */
  fast(allowance: Allowance = ALL, key = this.key): this {
    return Object.assign(this, { allows: { ...this.allows, [key as string]: allowance } });
  }

  private changeIn(settings: Settings): ReturnType<Forward> {
    const key = this.key as keyof Settings;
    return settings[key] !== DEFAULTS[key] && (this.value ? `${settings[key]}` : Number(settings[key]));
  }
}

/** An option that is none of the kinds below. */
export const option = (spelling: string, help: string | undefined, effect: Effect) =>
  new Row(spelling, help).does(effect);

type KeyOf<Place, Value> = { [Key in keyof Place]: Value extends Place[Key] ? Key : never }[keyof Place];
type Parse<Value> = (text: ByteString, name: string) => Value;

function kindsWritingTo<Place extends object>(placeOf: (options: Options) => Place) {
  const put = (options: Options, key: keyof Place, value: unknown) => Object.assign(placeOf(options), { [key]: value });
  return {
    /** Switches one setting on. */
    flag: (spelling: string, key: KeyOf<Place, boolean>, help: string) =>
      new Row(spelling, help, key as keyof Settings)
        .does((it) => put(it, key, true))
        .undoes((it) => put(it, key, false)),
    /** Means more each time it is given. */
    counter: (spelling: string, key: KeyOf<Place, number>, help: string) =>
      new Row(spelling, help, key as keyof Settings)
        .does((it) => put(it, key, Number(placeOf(it)[key] ?? 0) + 1))
        .undoes((it) => put(it, key, 0)),
    /** Its value is one setting, as it was written or as `parse` reads it. */
    setting<Key extends keyof Place>(spelling: string, key: Key, help: string | undefined, parse?: Parse<Place[Key]>) {
      const row = new Row(spelling, help, key as keyof Settings);
      return row.does((it, value) => put(it, key, parse ? parse(value, row.names[0] ?? '') : value));
    },
  };
}

export const { flag, counter, setting } = kindsWritingTo((options) => options);
/** The same kinds for `asGiven`, from which `resolve` then works out the setting of the same name. */
export const { flag: saidFlag, counter: saidCounter, setting: saidSetting } = kindsWritingTo((it) => it.asGiven);

export const say = (changes: Partial<Options['asGiven']>) => (it: Options) => Object.assign(it.asGiven, changes);

export function pathWord(option: string, value: ByteString | undefined): Word[] {
  return value === undefined ? [] : [{ option, value, separate: true }];
}
