import * as f from 'freshet';
import { col, Window } from 'freshet';
import { describe, expect, test } from 'vitest';
import { expectClose, sorted } from '../support/compare.js';
import { folder, newSession, printed, tuples } from '../support/files.js';

const PEOPLE = [
  ['Ann', 'x', 30, 1.5],
  ['Bob', 'x', 40, null],
  ['Cy', 'y', null, NaN],
  ['Di', null, 20, 4],
];
const people = (session = newSession()) =>
  session.createDataFrame(PEOPLE, 'name string, team string, age int, score double');
const rowsOf = async (frame) => tuples(await frame.collect());
const anyOrder = async (frame) => sorted(await rowsOf(frame));

describe('columns', () => {
  test('are chosen, added, renamed and dropped, without regard to case', async () => {
    const frame = people()
      .withColumns({ AGE: 'age + 1', was: col('age') })
      .withColumnRenamed('TEAM', 'group')
      .drop('Score', 'absent');
    expect(await frame.first()).toEqual({ name: 'Ann', group: 'x', AGE: 31, was: 30 });
    expect(await frame.toDF('a', 'b', 'c', 'd').select('D', '*').columns()).toEqual([
      'd',
      'a',
      'b',
      'c',
      'd_1',
    ]);
  });

  test('are named as Spark names them', async () => {
    const frame = people();
    expect(
      await frame.select(col('age').plus(1), col('age').cast('double'), f.upper('name')).columns(),
    ).toEqual(['(age + 1)', 'age', 'upper(name)']);
    expect(
      await frame.groupBy('team').agg(f.count(), f.countDistinct('age'), { score: 'mean' }).columns(),
    ).toEqual(['team', 'count(1)', 'count(DISTINCT age)', 'avg(score)']);
    expect(await frame.groupBy('team').sum().columns()).toEqual(['team', 'sum(age)', 'sum(score)']);
  });

  test('names and values are never read as SQL', async () => {
    const session = newSession();
    const [name, value] = ['a"b`c; --$1 ?', "'); DROP TABLE t; --\0$x ? `y`"];
    const frame = session.createDataFrame([{ [name]: value, 'a.b': 1, ['__proto__']: 2 }]);
    frame.createTempView(name);
    expect(
      await session
        .table(name)
        .filter(col(name).equalTo(value))
        .groupBy(name)
        .agg(f.max('a.b').alias(name + name))
        .collect(),
    ).toEqual([{ [name]: value, [name + name]: 1 }]);
    expect(Object.entries(await frame.select('__proto__').first())).toEqual([['__proto__', 2]]);
    expect(
      await session.sql("SELECT $v AS v, '$v ?' AS text, 1 -$n AS n", { v: value, n: -1 }).first(),
    ).toEqual({ v: value, text: '$v ?', n: 2 });
    expect(await rowsOf(session.sql('SELECT ?, ?', [new Date(0), [1n, null]]))).toEqual([
      [new Date(0), [1, null]],
    ]);
  });

  test('cast cuts fractions off, and fails on what is no number', async () => {
    const frame = newSession().createDataFrame(
      [[2.7, '-2.7', '9007199254740993', 'x']],
      ['a', 'b', 'c', 'd'],
    );
    expect(
      await rowsOf(
        frame.select(
          col('a').cast('int'),
          col('b').cast('integer'),
          col('c').cast('long'),
          col('d').tryCast('int'),
        ),
      ),
    ).toEqual([[2, -2, 9007199254740993n, null]]);
    await expect(frame.select(col('d').cast('int')).collect()).rejects.toThrow("'x'");
    expect(() => col('a').cast('intt')).toThrow('did you mean "int"');
  });

  test('operators and functions', async () => {
    const frame = newSession().createDataFrame([
      { s: ' a-b ', n: 7, none: null, t: new Date('2024-03-10T14:05:00Z'), l: [3, 1], r: { x: 1 } },
    ]);
    const cases = [
      [col('n').minus(1).multiply(2).mod(5), 2],
      [
        col('n')
          .between(7, 8)
          .and(f.not(col('n').isin(1, 2))),
        true,
      ],
      [col('none').eqNullSafe(null), true],
      [f.when('n > 9', 'big').when(col('n').gt(5), 'mid').otherwise('small'), 'mid'],
      [f.coalesce('none', f.lit('z')), 'z'],
      [f.concat('s', 'none'), null],
      [f.concatWs('/', f.trim('s'), 'none', 'n'), 'a-b/7'],
      [f.split(f.trim('s'), '-'), ['a', 'b']],
      [f.regexpReplace('s', '(\\w)', '<$1>'), ' <a>-<b> '],
      [f.regexpExtract('s', '-(.)'), 'b'],
      [col('s').substr(2, 1), 'a'],
      [col('s').contains('-').and(col('s').like('%b%')), true],
      [f.round(f.sqrt('n'), 2), 2.65],
      [f.log(f.exp('n')), 7],
      [f.dayofweek('t'), 1],
      [f.hour('t'), 14],
      [f.dateFormat('t', 'dd/MM/yyyy HH:mm'), '10/03/2024 14:05'],
      [f.toDate(f.lit('31/01/2024'), 'dd/MM/yyyy'), new Date('2024-01-31')],
      [f.toTimestamp('s'), null],
      [f.datediff('t', f.lit('2024-03-01')), 9],
      [f.dateTrunc('day', 't'), new Date('2024-03-10')],
      [col('l').getItem(0), 3],
      [f.size('l'), 2],
      [f.arrayContains('l', 1), true],
      [f.array('n', 'n'), [7, 7]],
      [col('r.x'), 1],
      [col('r').getField('x'), 1],
      [f.struct('n'), { n: 7 }],
      [f.greatest('n', f.lit(9)), 9],
    ];
    expectClose(
      (await rowsOf(frame.select(cases.map(([column], at) => column.alias(`c${at}`)))))[0],
      cases.map(([, value]) => value),
    );
  });

  test("getItem counts a list's items from 0, and takes a map's key as it is", async () => {
    const frame = newSession().sql(
      "SELECT map([-1, 1, 2], ['minus', 'one', 'two']) AS m, [[5, 6], [7]] AS l, [m] AS ms",
    );
    const [m, l] = [col('m'), col('l')];
    expect(
      await rowsOf(frame.select(m.getItem(1), m.getItem(-1), m.getItem(0), col('ms').getItem(0).getItem(2))),
    ).toEqual([['one', 'minus', null, 'two']]);
    expect(
      await rowsOf(frame.select(l.getItem(0).getItem(1), l.getItem(-1), l.getItem(-2), l.getItem(2))),
    ).toEqual([[6, null, null, null]]);
  });

  test.each([
    ['<$1>', 'cost <5>'],
    ['\\$$1', 'cost $5'],
    ['\\$1', 'cost $1'],
    ['\\\\$1', 'cost \\5'],
    ['\\.', 'cost .'],
    ['$1\\', 'cost 5\\'],
  ])('regexpReplace with the replacement %s', async (replacement, text) => {
    const frame = newSession().sql("SELECT 'cost 5' AS t");
    expect(await rowsOf(frame.select(f.regexpReplace('t', '(5)', replacement)))).toEqual([[text]]);
  });

  test('explode and unpivot', async () => {
    const frame = newSession().createDataFrame([
      { k: 'a', l: [1, 2], x: 5, y: null },
      { k: 'b', l: [], x: 6, y: 7 },
    ]);
    expect(await rowsOf(frame.select('k', f.explode('l')))).toEqual([
      ['a', 1],
      ['a', 2],
    ]);
    expect(await rowsOf(frame.select('k', f.explodeOuter('l')))).toEqual([
      ['a', 1],
      ['a', 2],
      ['b', null],
    ]);
    expect(await rowsOf(frame.drop('l').unpivot('k'))).toEqual([
      ['a', 'x', 5],
      ['a', 'y', null],
      ['b', 'x', 6],
      ['b', 'y', 7],
    ]);
  });
});

describe('rows', () => {
  test('sort with nulls where Spark puts them', async () => {
    const names = async (key) =>
      (await people().orderBy(key).limit(4).collect()).map(({ name }) => name).join();
    expect([
      await names('age'),
      await names(f.desc('age')),
      await names(col('age').asc({ nulls: 'last' })),
    ]).toEqual(['Cy,Di,Ann,Bob', 'Bob,Ann,Di,Cy', 'Di,Ann,Bob,Cy']);
  });

  test('duplicates and missing values', async () => {
    const frame = people();
    const names = async (result) => (await result.collect()).map(({ name }) => name).join();
    expect(await names(frame.dropDuplicates('team'))).toBe('Ann,Cy,Di');
    expect(await frame.select('team').distinct().count()).toBe(3);
    expect([
      await names(frame.dropna()),
      await names(frame.dropna({ how: 'all', subset: ['age', 'score'] })),
      await names(frame.dropna({ thresh: 3 })),
    ]).toEqual(['Ann', 'Ann,Bob,Di', 'Ann,Bob,Di']);
    expect((await rowsOf(frame.fillna(0.5).fillna({ team: '?' }))).slice(2)).toEqual([
      ['Cy', 'y', 0, 0.5],
      ['Di', '?', 20, 4],
    ]);
    expect((await rowsOf(frame.replace(['x', 30], ['z', null])))[0]).toEqual(['Ann', 'z', null, 1.5]);
  });

  test('a random split is disjoint, complete, and the same at every evaluation and thread count', async () => {
    const split = async (threads, seed) => {
      // Groups come out in no fixed order, and many rows are equal.
      const frame = newSession({ threads }).range(300_000).groupBy('id').count().selectExpr('id % 1000 AS n');
      const parts = frame.randomSplit([3, 1], { seed });
      const [a, b] = await Promise.all(
        parts.map((part) =>
          part.selectExpr('count(*) AS rows', 'sum(n) AS total', 'count(DISTINCT n) AS kinds').first(),
        ),
      );
      return { a, b };
    };
    const { a, b } = await split(1, 7);
    expect([a.rows + b.rows, a.total + b.total, b.kinds]).toEqual([300_000, 300 * 499_500, 1000]);
    expect(Math.abs(b.rows - 75_000)).toBeLessThan(1000);
    expect(await split(4, 7)).toEqual({ a, b });
    expect((await split(1, 8)).b).not.toEqual(b);

    const sample = newSession().range(10_000).sample(0.1);
    expect(await sample.collect()).toEqual(await sample.collect());
    expect(Math.abs((await sample.count()) - 1000)).toBeLessThan(200);
  });
});

describe('two frames', () => {
  const pair = () => {
    const session = newSession();
    return [
      session.createDataFrame(
        [
          ['a', 1],
          ['b', 2],
        ],
        ['v', 'id'],
      ),
      session.createDataFrame(
        [
          [2, 'B'],
          [3, 'C'],
        ],
        ['id', 'v'],
      ),
    ];
  };

  test.each([
    ['inner', [[2, 'b', 'B']]],
    [
      'left_outer',
      [
        [1, 'a', null],
        [2, 'b', 'B'],
      ],
    ],
    [
      'right',
      [
        [2, 'b', 'B'],
        [3, null, 'C'],
      ],
    ],
    [
      'full',
      [
        [1, 'a', null],
        [2, 'b', 'B'],
        [3, null, 'C'],
      ],
    ],
    ['leftsemi', [[2, 'b']]],
    ['anti', [[1, 'a']]],
    [
      'left_asof',
      [
        [1, 'a', null],
        [2, 'b', 'B'],
      ],
    ],
  ])('a join of the kind %s', async (how, rows) => {
    const [left, right] = pair();
    expect(await anyOrder(left.join(right, { on: 'id', how }))).toEqual(rows);
  });

  test('columns of one name stay apart, by frame or by alias', async () => {
    const [left, right] = pair();
    const joined = left.join(right, left.col('id').lt(right.col('id')).and(right.col('id').equalTo(2)));
    expect(await joined.collect()).toEqual([{ v: 'a', id: 1, id_1: 2, v_1: 'B' }]);
    expect(
      await rowsOf(joined.filter(right.col('v').equalTo('B')).select(right.col('v'), left.col('v'))),
    ).toEqual([['B', 'a']]);
    expect(await joined.drop(right.col('id')).columns()).toEqual(['v', 'id', 'v_1']);
    expect(await rowsOf(left.alias('a').join(left.alias('b'), 'a.id < b.id').select('b.v', 'a.v'))).toEqual([
      ['b', 'a'],
    ]);
    expect(await left.crossJoin(right).count()).toBe(4);
  });

  test.each([
    ['left', [false, true]],
    ['right', [true, false]],
    ['full', [true, true]],
    ['inner', [false, false]],
  ])('after a %s join by names, the key of a side that can be null is refused', async (how, refused) => {
    const sides = pair();
    const joined = sides[0].join(sides[1], { on: 'id', how });
    for (const [at, side] of sides.entries()) {
      const count = joined.filter(side.col('id').equalTo(2)).count();
      if (refused[at]) await expect(count).rejects.toThrow('join on a condition');
      else expect(await count).toBe(1);
    }
  });

  test('an empty list of keys is refused', () => {
    const [left, right] = pair();
    expect(() => left.join(right, [])).toThrow('join: the list of columns is empty');
    expect(() => left.dropDuplicates([])).toThrow('dropDuplicates: the list of columns is empty');
  });

  test('set operations', async () => {
    const session = newSession();
    const [a, b] = [
      [1, 1, 2],
      [1, 3],
    ].map((values) => session.createDataFrame(values.map((n) => ({ n }))));
    const values = async (frame) => (await anyOrder(frame)).join();
    expect(
      await Promise.all(
        [a.union(b), a.intersect(b), a.intersectAll(a), a.except(b), a.exceptAll(b)].map(values),
      ),
    ).toEqual(['1,1,1,2,3', '1', '1,1,2', '2', '1,2']);
    await expect(a.unionByName(b.toDF('m')).count()).rejects.toThrow('allowMissingColumns');
    expect((await a.unionByName(b.toDF('m'), { allowMissingColumns: true }).collect()).at(-1)).toEqual({
      n: null,
      m: 3,
    });
  });
});

describe('groups and statistics', () => {
  test('rollup, cube and pivot', async () => {
    const frame = people().dropna({ subset: ['team'] });
    expect(await anyOrder(frame.rollup('team').sum('age'))).toEqual(
      sorted([
        ['x', 70],
        ['y', null],
        [null, 70],
      ]),
    );
    expect(await frame.cube('team', 'name').count().count()).toBe(9);
    expect(await people().groupBy().pivot('team').count().collect()).toEqual([{ null: 1, x: 2, y: 1 }]);
    expect(
      await people()
        .groupBy()
        .pivot('team', ['x', 'z'])
        .agg(f.min('age').as('low'), f.max('age').as('high'))
        .collect(),
    ).toEqual([{ x_low: 30, x_high: 40, z_low: null, z_high: null }]);
  });

  test('window functions', async () => {
    const byAge = Window.orderBy('age');
    const frame = people()
      .dropna({ subset: ['age'] })
      .select(
        'name',
        f.rank().over(Window.partitionBy('team').orderBy(f.desc('age'))),
        f.lag('age', 1, 0).over(byAge),
        f.sum('age').over(byAge.rowsBetween(-1, Window.currentRow)),
      );
    expect(await anyOrder(frame)).toEqual([
      ['Ann', 2, 20, 50],
      ['Bob', 1, 30, 70],
      ['Di', 1, 0, 20],
    ]);
  });

  test('summaries', async () => {
    const frame = newSession().range(1, 9).withColumn('square', 'id * id');
    expect(await rowsOf(frame.select('id').summary())).toEqual([
      ['count', '8'],
      ['mean', '4.5'],
      ['stddev', String(Math.sqrt(6))],
      ['min', '1'],
      ['25%', '2'],
      ['50%', '4'],
      ['75%', '6'],
      ['max', '8'],
    ]);
    expect(await frame.approxQuantile('id', [0, 0.5, 1], 0.01)).toEqual([1, 4, 8]);
    expect(await frame.corr('id', 'square')).toBeCloseTo(378 / Math.sqrt(42 * 3570), 12);
    expect(
      await rowsOf(frame.agg(f.median('id'), f.percentileApprox('id', [1]), f.collectSet(col('id').mod(2)))),
    ).toEqual([[4.5, [8], [0, 1]]]);
    expect((await rowsOf(people().describe('score')))[2]).toEqual(['stddev', 'NaN']);
  });
});

describe('JavaScript', () => {
  test('map, flatMap and mapBatches', async () => {
    const frame = newSession().range(5000);
    expect(await frame.map(({ id }) => ({ half: id / 2, tag: `n${id}` })).take(2)).toEqual([
      { half: 0, tag: 'n0' },
      { half: 0.5, tag: 'n1' },
    ]);
    expect(await frame.flatMap(({ id }) => Array(id % 3).fill([id]), { schema: 'n int' }).count()).toBe(4999);
    expect(
      await frame
        .mapBatches((batch) => [{ rows: batch.numRows }])
        .agg({ rows: 'sum' })
        .first(),
    ).toEqual({ 'sum(rows)': 5000 });
    expect(await frame.mapBatches((batch) => batch).count()).toBe(5000);
  });

  test('a result that outgrows the inferred schema is an error, not a rounding', async () => {
    const frame = newSession().range(3000);
    await expect(frame.map(({ id }) => ({ n: id < 2000 ? id : 0.5 })).collect()).rejects.toThrow(
      'pass { schema }',
    );
    await expect(frame.map(({ id }) => (id < 2000 ? { id } : { id, more: 1 })).collect()).rejects.toThrow(
      'new column "more"',
    );
    await expect(frame.map(async (row) => row).collect()).rejects.toThrow('must not be async');
  });

  test('functions are callable from SQL and on columns, and see nulls', async () => {
    const session = newSession();
    session.udf.register('initials', (name, team) => `${name[0]}${team ?? '-'}`);
    people(session).createTempView('people');
    expect(await rowsOf(session.sql('SELECT initials(name, team) FROM people'))).toEqual([
      ['Ax'],
      ['Bx'],
      ['Cy'],
      ['D-'],
    ]);
    session.udf.register('initials', (name) => name[1]);
    expect((await rowsOf(session.sql('SELECT initials(name) FROM people')))[0]).toEqual(['n']);
    expect(() => session.udf.register('initials', () => 1, 'int')).toThrow('choose another name');
    const pairOf = f.udf((age) => [age, age], 'array<int>');
    expect(await people().select(pairOf('age').alias('pair')).first()).toEqual({ pair: [30, 30] });
  });

  test('a cached frame is computed once', async () => {
    let calls = 0;
    const frame = newSession()
      .range(3)
      .select(f.udf(() => ++calls, 'int')('id'))
      .cache();
    expect([await frame.count(), await frame.count(), calls]).toEqual([3, 3, 3]);
    await frame.unpersist();
    expect([await frame.count(), calls]).toEqual([3, 6]);
  });
});

describe('actions', () => {
  test('show lines up wide characters, and spells out control ones', async () => {
    const frame = newSession().createDataFrame(
      [
        ['東京', 1e7, [1, null]],
        ['a\n\x1b[31m and much more text', 0.1, null],
        ['', 0, []],
      ],
      'city string, n double, l array<int>',
    );
    expect(await printed(() => frame.show(2))).toEqual([
      '+--------------------+-----+---------+',
      '|                city|    n|        l|',
      '+--------------------+-----+---------+',
      '|                東京|1.0E7|[1, NULL]|',
      '|a\\n\\x1b[31m and m...|  0.1|     NULL|',
      '+--------------------+-----+---------+',
      'only showing top 2 rows',
    ]);
  });

  test('rows come one at a time, as Arrow, or not at all', async () => {
    const session = newSession();
    let total = 0;
    for await (const { id } of session.range(100_000)) total += id;
    expect(total).toBe(4_999_950_000);
    const table = await people(session).toArrow();
    expect([table.numRows, table.getChild('name').get(1)]).toEqual([4, 'Bob']);
    expect(await rowsOf(session.createDataFrame(table))).toEqual(PEOPLE);
    expect([await session.range(0).head(), (await session.range(0).toArrow()).schema.names]).toEqual([
      undefined,
      ['id'],
    ]);
    expect((await printed(() => people().filter('age > 1').explain())).join()).toContain('age>1');
  });

  test('a file larger than the memory limit is sorted', async () => {
    const dir = folder();
    await newSession()
      .range(1_500_000)
      .selectExpr('md5(id::VARCHAR) || md5(id::VARCHAR) AS text')
      .write.csv(dir.path('in.csv'));
    await newSession({ memoryLimit: '60MB', threads: 1 })
      .read.csv(dir.path('in.csv'))
      .orderBy('text')
      .write.csv(dir.path('out.csv'));
    const check = newSession()
      .read.csv(dir.path('out.csv'))
      .selectExpr('lag(text) OVER () > text AS falls')
      .selectExpr('count(*) AS n', 'bool_or(falls) AS falls');
    expect(await check.first()).toEqual({ n: 1_500_000, falls: false });
  });

  test.each([
    [(frame) => frame.select('nmae').count(), 'no column "nmae" (did you mean "name"?)'],
    [(frame) => frame.filter('age >').count(), 'syntax error'],
    [(frame) => frame.join(frame, { on: 'name', how: 'lefft' }).count(), 'did you mean "left"'],
    [(frame) => frame.dropna({ subst: ['age'] }).count(), 'no option "subst" (did you mean "subset"?)'],
    [(frame) => frame.filter(col('age') > 3).count(), 'is not a value'],
    [(frame) => frame.session.createDataFrame([{ n: 1.5 }], 'n int').count(), 'cannot hold 1.5'],
    [(frame) => frame.session.read.csv('absent.csv').count(), 'no such file or folder: absent.csv'],
  ])('a mistake gets a message (%#)', async (act, message) => {
    await expect(async () => act(people())).rejects.toThrow(message);
  });
});
