import { describe } from 'vitest';
import { startLocalBroker } from '../../scripts/servers/kafka.js';
import { useKafka, withKafka } from '../support/kafka.js';
import { aclTests } from './acls.suite.js';
import { dataLossTests } from './data-loss.suite.js';
import { quotaTests } from './quota.suite.js';

const USERS = ['app', 'slow_sink', 'slow_cluster', 'slow_source'];

// The witness, and any job that does not sign in, is the anonymous user, who may do anything.
withKafka('Kafka, with ACLs and quotas', () => {
  const kafka = useKafka(({ jvm, settings }) =>
    startLocalBroker({
      protocols: ['SASL_PLAINTEXT'],
      jvm,
      settings: {
        ...settings,
        'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
        'super.users': ['ANONYMOUS', ...USERS.slice(1)].map((user) => `User:${user}`).join(';'),
        'sasl.enabled.mechanisms': 'PLAIN',
        'listener.name.sasl_plaintext.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required ${USERS.map((user) => `user_${user}="secret"`).join(' ')};`,
      },
    }),
  );
  const urlAs = (user, topic) =>
    `kafka://${user}:secret@${kafka.broker.listeners.SASL_PLAINTEXT}/${topic}?sasl=plain`;
  describe('ACLs', () => aclTests(kafka, urlAs));
  describe('quotas', () => quotaTests(kafka, urlAs));
  describe('lost records', () => dataLossTests(kafka));
});
