<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<!-- The build adds a group, and a button or a menu, to the tab for each command in the registry. -->
<customUI xmlns="http://schemas.microsoft.com/office/2006/01/customui">
  <ribbon>
    <tabs>
      <tab id="sfa_tab" label="SFA"/>
    </tabs>
  </ribbon>
</customUI>
