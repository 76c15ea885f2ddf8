\ Two plants make chairs and tables for three orders. No plan meets every row:
\ the orders need 370 hours, and the plants have 300.
Minimize
 cost: 20 chairs_north + 24 chairs_south + 55 tables_north + 50 tables_south
Subject To
 hours_north: chairs_north + 3 tables_north <= 160
 hours_south: chairs_south + 3 tables_south <= 140
 timber: 2 chairs_north + 2 chairs_south + 5 tables_north + 5 tables_south <= 700
 order_chairs: chairs_north + chairs_south >= 130
 order_tables: tables_north + tables_south >= 80
 order_local: chairs_south >= 40
 paint_shop: tables_south <= 25
End
