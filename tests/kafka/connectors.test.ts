import { describe } from 'vitest';
import { useKafka, withKafka } from '../support/kafka.js';
import { changeTests } from './changes.suite.js';
import { clusterTests } from './cluster.suite.js';
import { formatTests } from './formats.suite.js';
import { fragmentTests } from './fragments.suite.js';
import { sinkTests } from './sink.suite.js';
import { sourceTests } from './source.suite.js';

// A broker takes seconds to start, so these suites share one.
withKafka('Kafka', () => {
  const kafka = useKafka();
  describe('source', () => sourceTests(kafka));
  describe('sink', () => sinkTests(kafka));
  describe('messages', () => formatTests(kafka));
  describe('fragments', () => fragmentTests(kafka));
  describe('changing data', () => changeTests(kafka));
  describe('cluster', () => clusterTests(kafka));
});
