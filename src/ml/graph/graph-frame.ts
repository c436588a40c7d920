import type { Data, RecordBatch } from 'apache-arrow';
import * as z from 'zod';
import { batchOf, fieldsOf, withColumns } from '../../core/batch/batch.js';
import { fixedColumn, listColumn, structColumn } from '../../core/batch/layout.js';
import { doubleColumn } from '../../core/batch/numbers.js';
import { take } from '../../core/batch/reshape.js';
import { FreshetError, within } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import { childrenOf, DOUBLE, field, INT, mapType } from '../../core/batch/types.js';
import { col } from '../../frame/column.js';
import { DataFrame } from '../../frame/data-frame.js';
import { warnOfExtraArguments } from '../core/extra-arguments.js';
import { InputSchema } from '../core/kernel.js';
import { columnName } from '../core/shared-params.js';
import { requireRoom } from '../data/room.js';
import { connectedComponents, strongComponents } from './components.js';
import { NumberedGraph, type VertexId } from './numbered-graph.js';
import { pageRank } from './page-rank.js';
import { pathsTo } from './paths.js';

/** The options of `GraphFrame.pageRank`. */
export interface PageRankOptions {
  /** The chance of starting anew at each step. The default is 0.15. */
  resetProbability?: number;
  /** It stops when the ranks move by less than this share of their total. The default is 1e-10. */
  tol?: number;
  /** It stops after this many steps in any case. */
  maxIter?: number;
  /** Makes the ranks personal: the walk always starts at this vertex, and they sum to 1. */
  sourceId?: VertexId;
  /** A column of the edges: how likely each is to be followed. */
  weightCol?: string;
}

/** How the length of a path is measured. */
export interface PathOptions {
  /** A column of the edges, with their lengths. Without it, each is 1. */
  weightCol?: string;
}

const vertexId = z.union([z.string(), z.number(), z.bigint()], 'expected the id of a vertex');
const weightCol = columnName.optional();

const pageRankShape = z.strictObject({
  resetProbability: z.number().min(0).max(1).default(0.15),
  tol: z.number().min(0).default(1e-10),
  maxIter: z.int().min(1).optional(),
  sourceId: vertexId.optional(),
  weightCol,
});

const MOST_ITERATIONS = 10_000;
const BYTES_PER_DISTANCE = 32;

/**
 * A directed graph, as a frame of vertices with the column `id` and a frame of edges with `src` and `dst`.
 * The first action on a result reads both into memory, and later ones use that copy.
 */
export class GraphFrame {
  /** By the column of weights. */
  private readonly copies = new Map<string | undefined, Promise<NumberedGraph>>();
  private hasOwnVertices = true;

  constructor(
    /** A row for each vertex, with its `id`. */
    readonly vertices: DataFrame,
    /** A row for each edge, from `src` to `dst`. */
    readonly edges: DataFrame,
  ) {
    if (!(vertices instanceof DataFrame && edges instanceof DataFrame))
      throw new FreshetError(
        'GraphFrame: expected a frame of vertices and a frame of edges; for edges alone, use GraphFrame.fromEdges',
      );
  }

  /** The graph whose vertices are the ends of these edges. */
  static fromEdges(edges: DataFrame): GraphFrame {
    if (!(edges instanceof DataFrame)) throw new FreshetError('GraphFrame.fromEdges: expected a DataFrame');
    const ends = edges.select(col('src').alias('id')).union(edges.select('dst'));
    const graph = new GraphFrame(ends.distinct(), edges);
    graph.hasOwnVertices = false;
    return graph;
  }

  /** Each vertex's `id` and `degree`: the number of edges that start or end at it. */
  get degrees(): DataFrame {
    return this.counted('degree', ({ sources, targets }) => [sources, targets]);
  }

  /** Each vertex's `id` and `inDegree`. */
  get inDegrees(): DataFrame {
    return this.counted('inDegree', ({ targets }) => [targets]);
  }

  /** Each vertex's `id` and `outDegree`. */
  get outDegrees(): DataFrame {
    return this.counted('outDegree', ({ sources }) => [sources]);
  }

  /** The vertices with their `pagerank`. As in Spark, the mean rank is 1. */
  pageRank(options: PageRankOptions = {}): DataFrame {
    const { sourceId, weightCol, maxIter, ...walk } = checkOptions(pageRankShape, options, 'pageRank');
    return this.verticesWith('pagerank', weightCol, (graph) => {
      const source = sourceId === undefined ? undefined : graph.numberOf(sourceId);
      const { shares, isSettled } = pageRank(graph.incoming, {
        ...walk,
        source,
        maxIter: maxIter ?? MOST_ITERATIONS,
      });
      if (!isSettled && maxIter === undefined)
        throw new FreshetError(
          `the ranks have not settled in ${MOST_ITERATIONS} steps; raise resetProbability or tol, or set maxIter`,
        );
      return doubleColumn(source === undefined ? shares.map((share) => share * graph.count) : shares);
    });
  }

  /** The vertices with their `component`: the lowest id that each is linked to, whatever the edges' directions. */
  connectedComponents(): DataFrame {
    warnOfExtraArguments(this.edges, 'connectedComponents', arguments.length, 0);
    return this.verticesWith('component', undefined, ({ ids, count, sources, targets }) =>
      take(ids, connectedComponents(count, sources, targets)),
    );
  }

  /** The vertices with their `component`: the lowest id that each can both reach and be reached from. */
  stronglyConnectedComponents(): DataFrame {
    warnOfExtraArguments(this.edges, 'stronglyConnectedComponents', arguments.length, 0);
    return this.verticesWith('component', undefined, ({ ids, incoming }) =>
      take(ids, strongComponents(incoming)),
    );
  }

  /** The vertices with their `distances`: a map from each landmark that the vertex can reach to the length of the shortest way there. */
  shortestPaths(options: PathOptions & { landmarks: readonly VertexId[] }): DataFrame {
    const { landmarks, weightCol: lengths } = checkOptions(
      z.strictObject({ landmarks: z.array(vertexId).min(1), weightCol }),
      options,
      'shortestPaths',
    );
    return this.verticesWith('distances', lengths, (graph) => {
      requireRoom(
        this.edges.session,
        BYTES_PER_DISTANCE * graph.count * landmarks.length,
        'the distances',
        'use fewer landmarks',
      );
      return distanceMaps(
        graph,
        [...new Set(landmarks.map((id) => graph.numberOf(id)))],
        lengths !== undefined,
      );
    });
  }

  /** The ids along a shortest way from one vertex to another, with its length; or `undefined` if there is no way. */
  shortestPath(
    from: VertexId,
    to: VertexId,
    options: PathOptions = {},
  ): Promise<{ path: VertexId[]; distance: number } | undefined> {
    return within('GraphFrame', async () => {
      const { weightCol: lengths } = checkOptions(z.strictObject({ weightCol }), options, 'shortestPath');
      const graph = await this.copy(lengths);
      const start = graph.numberOf(from);
      const { distances, next } = pathsTo(graph.numberOf(to), graph.incoming, lengths !== undefined);
      if (distances[start] === Infinity) return undefined;
      const path: VertexId[] = [];
      for (let vertex = start; vertex >= 0; vertex = next[vertex]) path.push(graph.values[vertex]);
      return { path, distance: distances[start] };
    });
  }

  private counted(name: string, endsOf: (graph: NumberedGraph) => Int32Array[]): DataFrame {
    return this.lazily(undefined, (graph) => {
      const degrees = new Int32Array(graph.count);
      for (const ends of endsOf(graph)) for (let edge = 0; edge < ends.length; edge++) degrees[ends[edge]]++;
      return batchOf(
        [
          ['id', graph.ids],
          [name, fixedColumn(INT, degrees)],
        ],
        graph.count,
      );
    });
  }

  /** `compute` gives a value for each vertex, by its number. */
  private verticesWith(
    name: string,
    weights: string | undefined,
    compute: (graph: NumberedGraph) => Data,
  ): DataFrame {
    return this.lazily(weights, (graph) => {
      new InputSchema(fieldsOf(graph.vertices)).add(field(name, INT));
      return withColumns(graph.vertices, [[name, take(compute(graph), graph.numbers)]]);
    });
  }

  private lazily(weights: string | undefined, compute: (graph: NumberedGraph) => RecordBatch): DataFrame {
    const rows = (): Promise<RecordBatch[]> =>
      within('GraphFrame', async () => [compute(await this.copy(weights))]);
    return new DataFrame(this.edges.session, { kind: 'table', rows });
  }

  private copy(weights: string | undefined): Promise<NumberedGraph> {
    const graph =
      this.copies.get(weights) ??
      NumberedGraph.read(this.hasOwnVertices ? this.vertices : undefined, this.edges, weights);
    this.copies.set(weights, graph);
    graph.catch(() => this.copies.delete(weights));
    return graph;
  }
}

function distanceMaps(
  { ids, count, incoming }: NumberedGraph,
  landmarks: number[],
  isWeighted: boolean,
): Data {
  const columns = landmarks.map((landmark) => pathsTo(landmark, incoming, isWeighted).distances);
  const [offsets, keys] = [new Int32Array(count + 1), new Int32Array(count * landmarks.length)];
  const lengths = new (isWeighted ? Float64Array : Int32Array)(keys.length);
  let end = 0;
  for (let vertex = 0; vertex < count; offsets[++vertex] = end) {
    for (let at = 0; at < landmarks.length; at++) {
      if (columns[at][vertex] === Infinity) continue;
      keys[end] = landmarks[at];
      lengths[end++] = columns[at][vertex];
    }
  }
  const values = fixedColumn(isWeighted ? DOUBLE : INT, lengths.subarray(0, end));
  const type = mapType(ids.type, values.type);
  return listColumn(
    type,
    offsets,
    structColumn(childrenOf(type)[0].type, end, [take(ids, keys.subarray(0, end)), values]),
  );
}
