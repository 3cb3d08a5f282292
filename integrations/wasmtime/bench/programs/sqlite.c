// Fills and indexes two tables in memory, then joins, groups, sorts and updates them.
#include "workload.h"
#include <sqlite3.h>
#include <stdio.h>

enum { CUSTOMERS = 400, ORDERS = 2500 };

// A database in memory opens no file. With no clock and no entropy, every run is the same.
static int no_entropy(sqlite3_vfs *vfs, int size, char *out) { return size; }

int sqlite3_os_init(void) {
    static sqlite3_vfs vfs = {
        .iVersion = 1, .mxPathname = 64, .zName = "none", .xRandomness = no_entropy};
    return sqlite3_vfs_register(&vfs, 1);
}

int sqlite3_os_end(void) { return SQLITE_OK; }

static sqlite3 *db;

static int print_row(void *context, int columns, char **values, char **names) {
    for (int i = 0; i < columns; i++) printf("%s%c", values[i], i + 1 < columns ? '|' : '\n');
    return 0;
}

static void execute(const char *sql) {
    REQUIRE(sqlite3_exec(db, sql, print_row, NULL, NULL) == SQLITE_OK);
}

// Runs `sql` once a row, with two random numbers and a random word.
static void insert(const char *sql, int rows, uint32_t first_limit, uint32_t second_limit) {
    sqlite3_stmt *statement;
    REQUIRE(sqlite3_prepare_v2(db, sql, -1, &statement, NULL) == SQLITE_OK);
    while (rows--) {
        char word[LONGEST_WORD];
        sqlite3_bind_int(statement, 1, 1 + random_below(first_limit));
        sqlite3_bind_int(statement, 2, 1 + random_below(second_limit));
        sqlite3_bind_text(statement, 3, word, write_word(word), SQLITE_TRANSIENT);
        REQUIRE(sqlite3_step(statement) == SQLITE_DONE);
        sqlite3_reset(statement);
    }
    sqlite3_finalize(statement);
}

int main(void) {
    REQUIRE(sqlite3_open(":memory:", &db) == SQLITE_OK);
    execute("CREATE TABLE customer(id INTEGER PRIMARY KEY, region INT, credit INT, name TEXT);"
            "CREATE TABLE sale(id INTEGER PRIMARY KEY, customer INT, amount INT, item TEXT);"
            "CREATE INDEX sale_customer ON sale(customer);"
            "BEGIN");
    insert("INSERT INTO customer VALUES(NULL, ?, ?, ?)", CUSTOMERS, 8, 5000);
    insert("INSERT INTO sale VALUES(NULL, ?, ?, ?)", ORDERS, CUSTOMERS, 900);
    execute("COMMIT;"
            "CREATE INDEX sale_item ON sale(item, amount);"
            "SELECT region, count(*), sum(amount) FROM sale"
            "  JOIN customer ON customer.id = sale.customer GROUP BY region;"
            "SELECT item, count(*) AS n FROM sale GROUP BY item ORDER BY n DESC, item LIMIT 5;"
            "SELECT count(DISTINCT item) FROM sale WHERE item LIKE '%e%t%';"
            "UPDATE sale SET amount = amount * 2 WHERE id % 5 = 0;"
            "DELETE FROM sale WHERE amount < 100;"
            "SELECT name, (SELECT max(amount) FROM sale WHERE customer = c.id) AS top"
            "  FROM customer AS c ORDER BY top DESC, id LIMIT 5;");
    REQUIRE(sqlite3_close(db) == SQLITE_OK);
}
