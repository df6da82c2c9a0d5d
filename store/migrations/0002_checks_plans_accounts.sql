-- Acceptances, invoices and notices name only a contract, like payments.
DROP INDEX facts_by_contract;
CREATE INDEX facts_by_contract ON facts (contract_id)
    WHERE type IN ('termination', 'payment', 'account_charge', 'acceptance', 'invoice', 'notice');
